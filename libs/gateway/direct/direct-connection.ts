import type { Server } from 'node:http';
import { GET } from './node-parser.js';
import type { NodeParser, ParsedHead, ParsedSocket } from './node-parser.js';

/** Writes the response and says so, or leaves the request to the ordinary path. */
export type Responder = (socket: ParsedSocket, url: string, rawHeaders: string[]) => boolean;

/** Node waits this much longer than it tells the client. */
const KEEP_ALIVE_MARGIN = 1000;

const CONNECTION = Symbol('direct connection');
type Marked = ParsedSocket & { [CONNECTION]?: DirectConnection };

/** Node reuses parsers, also for other servers and for clients. Each is hooked once. */
const hooked = new WeakSet<NodeParser>();

/**
 * Holds a plain GET back from Node until the end of the read that brought it. If that read held
 * nothing else, the request may be answered here. In every other case Node gets the calls that it
 * missed, in their order, so pipelining and parse errors are Node's own business.
 */
export class DirectConnection {
  private held?: ParsedHead;
  private isWhole = false;
  private hasOwnTimeout = false;
  private replay!: () => void;

  private constructor(
    private readonly server: Server,
    private readonly socket: ParsedSocket,
    private readonly respond: Responder,
  ) {}

  /** Call it once Node has set the connection up. */
  static attach(server: Server, socket: Marked, respond: Responder): void {
    const { parser } = socket;
    if (!parser?._consumed) return;
    const connection = (socket[CONNECTION] = new DirectConnection(server, socket, respond));
    if (!hooked.has(parser)) DirectConnection.hook(parser);
    hooked.add(parser);
    const { kOnExecute } = parser.constructor;
    const onExecute = parser[kOnExecute]!;
    parser[kOnExecute] = (result) => {
      if (connection.held) connection.settle(typeof result === 'number');
      return onExecute.call(parser, result);
    };
  }

  private static hook(parser: NodeParser): void {
    const { kOnHeaders, kOnHeadersComplete, kOnMessageComplete } = parser.constructor;
    const [onHeaders, onHead, onEnd] = [
      parser[kOnHeaders]!,
      parser[kOnHeadersComplete]!,
      parser[kOnMessageComplete]!,
    ];
    const current = (): DirectConnection | undefined => {
      const socket: Marked | null = parser.socket;
      return socket?.[CONNECTION];
    };
    const replay = (): void => {
      const connection = current()!;
      const { held, isWhole } = connection;
      connection.held = undefined;
      connection.stopOwnTimeout();
      if (!held) return;
      onHead.apply(parser, held);
      if (isWhole) onEnd.call(parser);
    };
    parser[kOnHeaders] = (...args) => {
      if (current()) replay();
      return onHeaders.apply(parser, args);
    };
    parser[kOnHeadersComplete] = (...args) => {
      const connection = current();
      if (!connection) return onHead.apply(parser, args);
      if (!connection.held && connection.mayHold(parser, args as ParsedHead)) {
        connection.held = args as ParsedHead;
        connection.isWhole = false;
        connection.replay = replay;
        return 0;
      }
      replay();
      return onHead.apply(parser, args);
    };
    parser[kOnMessageComplete] = () => {
      const connection = current();
      return connection?.held ? void (connection.isWhole = true) : onEnd.call(parser);
    };
  }

  private mayHold(parser: NodeParser, head: ParsedHead): boolean {
    const { socket, server } = this;
    const rawHeaders = head[2];
    if (head[0] !== 1 || head[1] !== 1 || head[3] !== GET || head[7] || !head[8]) return false;
    if (!rawHeaders || !head[4] || !parser._consumed || announcesBody(rawHeaders)) return false;
    if (parser.maxHeaderPairs > 0 && rawHeaders.length > parser.maxHeaderPairs) return false;
    // Node counts a connection's requests where nothing else can add to the count.
    return (
      !socket._httpMessage &&
      socket.writableLength === 0 &&
      socket.writable &&
      !server.maxRequestsPerSocket
    );
  }

  private settle(wasParsed: boolean): void {
    const { socket, server, held } = this;
    if (!wasParsed || !this.isWhole || !this.respond(socket, held![4]!, held![2]!))
      return this.replay();
    this.held = undefined;
    // Each read restarts the timeout, so one that is set already serves.
    if (!server.keepAliveTimeout || socket.timeout === server.keepAliveTimeout + KEEP_ALIVE_MARGIN)
      return;
    socket.setTimeout(server.keepAliveTimeout + KEEP_ALIVE_MARGIN);
    this.hasOwnTimeout = true;
  }

  /** A handler may take longer than a connection may be idle. */
  private stopOwnTimeout(): void {
    if (this.hasOwnTimeout) this.socket.setTimeout(this.server.timeout || 0);
    this.hasOwnTimeout = false;
  }
}

function announcesBody(rawHeaders: string[]): boolean {
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = rawHeaders[at]!;
    if (
      (name.length === 14 || name.length === 17) &&
      /^(content-length|transfer-encoding)$/i.test(name)
    )
      return true;
  }
  return false;
}
