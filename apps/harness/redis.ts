import { Child } from './child.js';
import { freePort, LOOPBACK, requireProgram, temporaryFolder } from './system.js';

export interface Redis {
  process: Child;
  port: number;
  url: string;
}

/** An empty Redis that saves nothing. */
export async function startRedis(wantedPort?: number): Promise<Redis> {
  const port = wantedPort ?? (await freePort());
  const flags = ['--bind', LOOPBACK, '--port', String(port), '--save', ''];
  const process = new Child([requireProgram('redis-server'), ...flags], { cwd: temporaryFolder() });
  await process.waitFor(() => process.output.includes('Ready to accept connections'));
  return { process, port, url: `redis://${LOOPBACK}:${port}` };
}
