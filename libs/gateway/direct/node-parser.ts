import { ServerResponse } from 'node:http';
import type { IncomingMessage, Server } from 'node:http';
import type { Socket } from 'node:net';

/** The arguments of the parser's headers-complete callback. */
export type ParsedHead = [
  major: number,
  minor: number,
  rawHeaders: string[] | undefined,
  method: number,
  url: string | undefined,
  status: unknown,
  reason: unknown,
  upgrade: boolean,
  keepAlive: boolean,
];

type Callback = (this: NodeParser, ...args: unknown[]) => unknown;

/** What Node keeps in `socket.parser`. Its callbacks are at numbered places. */
export interface NodeParser {
  [place: number]: Callback;
  readonly constructor: Places & { readonly name: string };
  readonly socket: ParsedSocket | null;
  /** The parser reads the socket by itself, and reports the end of each read. */
  readonly _consumed: boolean;
  readonly maxHeaderPairs: number;
}

export type Places = Record<
  'kOnHeaders' | 'kOnHeadersComplete' | 'kOnMessageComplete' | 'kOnExecute',
  number
>;

export interface ParsedSocket extends Socket {
  readonly parser?: NodeParser | null;
  /** The response that is being written. */
  readonly _httpMessage?: unknown;
}

/** llhttp's number for GET. */
export const GET = 1;

/** The head that Node itself would write on a connection that stays open. */
export function wireHeadOf(server: Server, status: number, headers: (string | string[])[]): string {
  const request = { method: 'GET', httpVersionMajor: 1, httpVersionMinor: 1, headers: {} };
  const response = Object.assign(new ServerResponse(request as IncomingMessage), {
    _keepAliveTimeout: server.keepAliveTimeout,
  });
  return (response.writeHead(status, headers) as unknown as { _header: string })._header;
}
