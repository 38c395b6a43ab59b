import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import type { AddressInfo, Socket } from 'node:net';

/** Stands between a client and a server on loopback, and fails as told. */
export async function startTcpProxy(target: number) {
  const sockets = new Set<Socket>();
  const proxy = {
    port: 0,
    /** Nothing passes, and nothing is closed. */
    isSilent: false,
    /** The server gets a chunk that matches, and the client loses its connection. */
    cutAfter: undefined as RegExp | undefined,
    /** What clients have sent. */
    chunks: [] as string[],
    close() {
      for (const socket of sockets) socket.destroy();
      server.close();
    },
  };
  const server = createServer((client) => {
    const upstream = connect(target, '127.0.0.1').setNoDelay();
    for (const socket of [client, upstream]) sockets.add(socket.on('error', () => undefined));
    client.setNoDelay().on('close', () => upstream.end());
    upstream.on('close', () => client.end());
    upstream.on('data', (chunk) => proxy.isSilent || client.write(chunk));
    client.on('data', (chunk) => {
      proxy.chunks.push(chunk.toString('latin1'));
      if (!proxy.isSilent) upstream.write(chunk);
      if (proxy.cutAfter?.test(chunk.toString('latin1')))
        upstream.prependOnceListener('data', () => client.destroy());
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  proxy.port = (server.address() as AddressInfo).port;
  return proxy;
}
