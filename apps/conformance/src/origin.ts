import { once } from 'node:events';
import { createServer } from 'node:http';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { load } from './suite.js';

type Handler = (segments: string[], request: IncomingMessage, response: ServerResponse) => void;

/** The suite's origin on a loopback port; its own server would bind every interface. */
export async function startOrigin(): Promise<number> {
  const handlers = new Map<string, Handler>();
  for (const name of ['config', 'test', 'state']) {
    handlers.set(name, (await load<{ default: Handler }>(`server/handle-${name}`)).default);
  }
  const server = createServer((request, response) => {
    const { pathname } = new URL(request.url ?? '/', 'http://origin');
    const [, name = '', ...segments] = pathname.split('/');
    const handler = handlers.get(name);
    if (handler) handler(segments, request, response);
    else response.writeHead(404).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}
