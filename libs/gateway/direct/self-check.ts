import { once } from 'node:events';
import { Server, createServer } from 'node:http';
import { Server as SecureServer } from 'node:https';
import { duplexPair } from 'node:stream';
import { messageOf } from '../../engine/index.js';
import { GET, wireHeadOf } from './node-parser.js';
import type { ParsedHead, ParsedSocket } from './node-parser.js';

const REQUEST = 'GET /check HTTP/1.1\r\nHost: a\r\n\r\n';
const HEADERS = ['date', 'now', 'content-length', '0'];

/** Sends one request to a private server, in memory. Says how Node differs from what is assumed. */
export async function whyNotDirect(server: unknown): Promise<string | undefined> {
  if (!(server instanceof Server || server instanceof SecureServer))
    return 'the server is not an HTTP/1 server';
  const probe = createServer((_request, response) => response.writeHead(200, HEADERS).end());
  const [client, socket] = duplexPair();
  try {
    probe.emit('connection', socket);
    const parser = (socket as ParsedSocket).parser!;
    const { kOnHeaders, kOnHeadersComplete, kOnMessageComplete, kOnExecute } = parser.constructor;
    if (
      ![kOnHeaders, kOnHeadersComplete, kOnMessageComplete, kOnExecute].every(
        (place) => typeof parser[place] === 'function',
      )
    )
      return "Node's parser has other callbacks";
    const original = parser[kOnHeadersComplete]!;
    let seen: unknown[] = [];
    parser[kOnHeadersComplete] = (...args) => {
      parser[kOnHeadersComplete] = original;
      return original.apply(parser, (seen = args));
    };
    client.write(REQUEST);
    const [answer] = (await once(client, 'data', { signal: AbortSignal.timeout(5000) })) as [
      Buffer,
    ];
    const expected: ParsedHead = [
      1,
      1,
      ['Host', 'a'],
      GET,
      '/check',
      undefined,
      undefined,
      false,
      true,
    ];
    if (JSON.stringify(seen) !== JSON.stringify(expected))
      return "Node's parser reports a request in another form";
    return String(answer) === wireHeadOf(probe, 200, HEADERS)
      ? undefined
      : 'Node writes its heads in another way';
  } catch (error) {
    return `its check of Node failed (${messageOf(error)})`;
  } finally {
    socket.destroy();
    client.destroy();
  }
}
