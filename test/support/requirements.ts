import { existsSync, readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import type { AddressInfo } from 'node:net';
import { delimiter, join } from 'node:path';

const POSTGRES = '/usr/lib/postgresql';

export function findProgram(name: string) {
  const versions = existsSync(POSTGRES) ? readdirSync(POSTGRES) : [];
  const folders = [
    ...(process.env.PATH ?? '').split(delimiter),
    '/usr/sbin',
    ...versions.map((version) => join(POSTGRES, version, 'bin')),
  ];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** `describe` if the program is installed. If not, a skip with a notice, or in CI a failure. */
export function describeWith(program: string, debianPackages: string) {
  if (findProgram(program)) return describe;
  const advice = `${program} is not installed. Install it with: apt-get install ${debianPackages}`;
  if (process.env.REQUIRE_SERVERS) throw new Error(advice);
  process.stderr.write(`Skipping tests: ${advice}\n`);
  return describe.skip;
}

export async function freePort() {
  const server = createServer();
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}
