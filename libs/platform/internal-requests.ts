import { createServer, request } from 'node:http';
import type { IncomingMessage, OutgoingHttpHeaders, Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { duplexPair } from 'node:stream';
import { Injectable } from '@nestjs/common';
import { CONDITION_HEADERS, headerText } from '../http/index.js';
import type { Exchange } from './exchange.js';
import { HttpPlatform } from './http-platform.js';

/** An internal request that takes longer is cut off. */
const TIME_LIMIT = 60_000;
const PURPOSE = Symbol('purpose');

/** They belong to the original's connection, body or conditions, and not to a plain GET. */
const NOT_COPIED = new RegExp(
  `^(:.*|content-(?!language$).*|connection|keep-alive|transfer-encoding|te|upgrade|expect|range|if-range|accept-encoding|${CONDITION_HEADERS.join('|')})$`,
);

/** What the sender of an internal request gave it. It travels on the socket, out of clients' reach. */
export function purposeOf(request: IncomingMessage): object | undefined {
  return (request.socket as { [PURPOSE]?: object } | undefined)?.[PURPOSE];
}

/**
 * Whether the package has sent this request itself, to refresh an entry or check a precondition.
 * No client can imitate one. It takes Node's, Express's or Fastify's request.
 */
export function isInternalRequest(request: unknown): boolean {
  const { raw = request } = (request ?? {}) as { raw?: unknown };
  return Boolean(raw) && purposeOf(raw as IncomingMessage) !== undefined;
}

/**
 * Runs a GET with no client attached. It takes the whole way through middleware, guards and
 * interceptors, with a response of its own, over a connection that exists only in memory.
 */
@Injectable()
export class InternalRequests {
  private parser?: Server;
  private readonly open = new Set<{ destroy(): unknown }>();

  constructor(private readonly platform: HttpPlatform) {}

  /**
   * Notes the caller's URL, headers and address now, and gives the function that sends the GET.
   * Whoever sends it reads the response to its end, or destroys it.
   */
  prepareGet(
    original: Exchange,
  ): (purpose: object, extraHeaders?: OutgoingHttpHeaders) => Promise<IncomingMessage> {
    const { url, request: from } = original;
    const copied = Object.entries(from.headers).filter(([name]) => !NOT_COPIED.test(name));
    const host = from.headers.host ?? headerText(from.headers[':authority']) ?? '';
    const peer = describePeer(from.socket);
    const parser = (this.parser ??= this.createParser(original));
    return (purpose, extraHeaders) => {
      const headers = { ...Object.fromEntries(copied), host, ...extraHeaders };
      const createConnection = (): Socket => this.connect(parser, { ...peer, [PURPOSE]: purpose });
      return new Promise((resolve, reject) => {
        const options = { path: url, headers, createConnection, maxHeaderSize: 2 ** 20 };
        request(options, resolve).on('error', reject).end();
      });
    };
  }

  onModuleDestroy(): void {
    for (const connection of this.open) connection.destroy();
  }

  private connect(parser: Server, peer: object): Socket {
    const [client, server] = duplexPair();
    const timer = setTimeout(() => client.destroy(), TIME_LIMIT).unref();
    this.open.add(client);
    client.once('close', () => {
      clearTimeout(timer);
      this.open.delete(client);
      server.destroy();
    });
    // Ending, unlike destroying, lets the client read what has been written.
    server.once('close', () => client.push(null));
    const self = (): unknown => server;
    const socketMethods = { setTimeout: self, setNoDelay: self, setKeepAlive: self };
    parser.emit('connection', Object.assign(server, socketMethods, peer));
    return client as Socket;
  }

  /** The application's own server may speak TLS or HTTP/2, so a plain one parses in its place. */
  private createParser({ request, response }: Exchange): Server {
    // An adapter may have its own subclasses, which its handlers rely on.
    const ownClasses = this.platform.extendsNodeClasses && {
      IncomingMessage: request.constructor as typeof IncomingMessage,
      ServerResponse: response.constructor as typeof ServerResponse,
    };
    return createServer({ ...ownClasses, maxHeaderSize: 2 ** 20 }, (incoming, outgoing) =>
      this.platform.server?.emit('request', incoming, outgoing),
    );
  }
}

function describePeer(socket: Socket & { encrypted?: boolean }): object {
  const { remoteAddress, remotePort, remoteFamily, localAddress, localPort, encrypted } = socket;
  return { remoteAddress, remotePort, remoteFamily, localAddress, localPort, encrypted };
}
