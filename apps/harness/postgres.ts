import { execFileSync } from 'node:child_process';
import { chownSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Child } from './child.js';
import { freePort, LOOPBACK, requireProgram, temporaryFolder } from './system.js';

/** PostgreSQL refuses to run as root. */
function unprivilegedUser(): { uid: number; gid: number } | undefined {
  if (process.getuid?.() !== 0) return undefined;
  const id = (flag: string): number => Number(execFileSync('id', [flag, 'nobody']));
  return { uid: id('-u'), gid: id('-g') };
}

/** Starts an empty PostgreSQL, and gives its URL. */
export async function startPostgres(): Promise<string> {
  const initdb = realpathSync(requireProgram('initdb', 'postgresql'));
  const folder = temporaryFolder();
  const user = unprivilegedUser();
  if (user) chownSync(folder, user.uid, user.gid);
  const options = { cwd: folder, ...user };
  await new Child(
    [initdb, '-D', 'data', '-U', 'shop', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'],
    options,
  ).finish();

  const port = await freePort();
  const flags = ['-D', 'data', '-h', LOOPBACK, '-p', String(port), '-k', folder, '-F'];
  const server = new Child([join(dirname(initdb), 'postgres'), ...flags], options, 'SIGQUIT');
  await server.waitFor(() => server.output.includes('ready to accept connections'));
  return `postgres://shop@${LOOPBACK}:${port}/postgres`;
}
