import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Child } from '../../harness/child.js';
import {
  freePort,
  isListening,
  LOOPBACK,
  requireProgram,
  temporaryFolder,
} from '../../harness/system.js';
import { onServerCore } from './machine.js';

/** Given a folder and two addresses, each writes its configuration and gives its arguments. */
const PROXIES = {
  nginx(folder: string, address: string, origin: string): string[] {
    const temporaryPaths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
    const configuration = `
      daemon off;
      worker_processes 1;
      pid nginx.pid;
      events {}
      http {
        access_log off;
        sendfile on;
        tcp_nopush on;
        keepalive_requests 100000000;
        open_file_cache max=100;
        ${temporaryPaths.map((name) => `${name}_temp_path ${name};`).join(' ')}
        proxy_cache_path cache keys_zone=bench:1m;
        server {
          listen ${address};
          location / { proxy_pass http://${origin}; proxy_cache bench; }
        }
      }`;
    writeFileSync(join(folder, 'nginx.conf'), configuration);
    return ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'];
  },
  varnishd: (folder: string, address: string, origin: string): string[] => [
    '-F',
    '-n',
    join(folder, 'state'),
    '-a',
    address,
    '-b',
    origin,
    '-T',
    'none',
    '-s',
    'malloc,64m',
  ],
};

export type Proxy = keyof typeof PROXIES;

/** Starts a caching proxy on the server core. */
export async function startProxy(
  proxy: Proxy,
  originPort: number,
): Promise<{ port: number; process: Child }> {
  const port = await freePort();
  const flags = PROXIES[proxy](
    temporaryFolder(),
    `${LOOPBACK}:${port}`,
    `${LOOPBACK}:${originPort}`,
  );
  // SIGTERM lets it end its workers.
  const child = new Child(onServerCore([requireProgram(proxy), ...flags]), {}, 'SIGTERM');
  await child.waitFor(() => isListening(port));
  return { port, process: child };
}
