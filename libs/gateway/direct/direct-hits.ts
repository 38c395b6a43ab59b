import type { IncomingMessage, Server } from 'node:http';
import { Server as SecureServer } from 'node:https';
import type { Socket } from 'node:net';
import { Logger } from '@nestjs/common';
import { isPromise } from '../../common/index.js';
import { isEntry } from '../../engine/index.js';
import { CONDITION_HEADERS, pathOf } from '../../http/index.js';
import type { Reply } from '../../platform/index.js';
import { ageOf, storedIn } from '../../stored-responses/index.js';
import type { Entry } from '../../stores/index.js';
import type { GatewayParts } from '../gateway-parts.js';
import { GatewayQuery } from '../gateway-query.js';
import { hitEvent, hitHeaders } from '../replies.js';
import { DirectConnection } from './direct-connection.js';
import type { Responder } from './direct-connection.js';
import { wireHeadOf } from './node-parser.js';
import { whyNotDirect } from './self-check.js';

/** A request with one of these needs more than the stored bytes. */
const NOT_PLAIN = new Set<string>([
  ...CONDITION_HEADERS,
  'range',
  'cache-control',
  'expect',
  '__proto__',
]);

/** A larger body is written beside its head, and not copied behind it. */
const MAX_JOINED_BODY = 16 * 1024;
const MAX_READY = 1000;
/** How long the store is left alone after it could not answer at once, in milliseconds. */
const PAUSE = 1000;

interface Ready {
  readonly age: number;
  readonly bytes: Buffer;
  readonly body?: Buffer;
}

/** Answers fresh gateway hits from the HTTP parser, with no request or response object. */
export class DirectHits {
  /** Bytes for the wire. They have a `Date`, so they hold for one second. */
  private readonly ready = new Map<Reply, Ready>();
  private second = 0;
  private pausedUntil = 0;

  private constructor(
    private readonly server: Server,
    private readonly parts: GatewayParts,
    private readonly isOpen: () => boolean,
  ) {}

  static async attach(server: Server, parts: GatewayParts, isOpen: () => boolean): Promise<void> {
    const obstacle = await whyNotDirect(server);
    if (obstacle) return new Logger('Gateway').warn(`"direct" is off, because ${obstacle}.`);
    const hits = new DirectHits(server, parts, isOpen);
    const respond: Responder = (socket, url, rawHeaders) => hits.respond(socket, url, rawHeaders);
    const event = server instanceof SecureServer ? 'secureConnection' : 'connection';
    server.on(event, (socket: Socket) => DirectConnection.attach(server, socket, respond));
  }

  private respond(socket: Socket, url: string, rawHeaders: string[]): boolean {
    const { admission, histories, repository } = this.parts;
    const now = Date.now();
    const headers = now >= this.pausedUntil && this.isOpen() ? plainHeaders(rawHeaders) : undefined;
    if (!headers?.host) return false;
    const request = { method: 'GET', url, headers, socket } as IncomingMessage;
    const path = pathOf(url);
    const history = histories.of(path);
    if (!(history.stored || history.declared) || admission.refusalOf(request)) return false;
    const query = new GatewayQuery(this.parts, request, undefined as never, path, history);
    const entry = query.read();
    if (isPromise(entry)) this.pausedUntil = now + PAUSE;
    if (isPromise(entry) || !isEntry(entry) || now >= entry.staleAt) return false;
    const stored = storedIn(entry);
    const reply = stored.reply(repository.codingFor(stored, headers['accept-encoding']));
    if (!reply || reply.status === 204) return false;
    const { bytes, body } = this.bytesOf(reply, entry, now);
    if (body) socket.cork();
    socket.write(bytes);
    if (body) {
      socket.write(body);
      socket.uncork();
    }
    history.noteLookUp();
    repository.events.emit?.(hitEvent(entry, reply.body!.length, now, false));
    return true;
  }

  private bytesOf(reply: Reply, entry: Entry, now: number): Ready {
    const second = Math.floor(now / 1000);
    if (second !== this.second || this.ready.size >= MAX_READY) this.ready.clear();
    this.second = second;
    const age = ageOf(entry, now);
    let ready = this.ready.get(reply);
    if (ready?.age !== age) {
      const headers = Object.entries(hitHeaders(reply, entry, now)).flat();
      const head = Buffer.from(wireHeadOf(this.server, reply.status, headers), 'latin1');
      const body = reply.body!;
      ready =
        body.length > MAX_JOINED_BODY
          ? { age, bytes: head, body }
          : { age, bytes: Buffer.concat([head, body]) };
      this.ready.set(reply, ready);
    }
    return ready;
  }
}

/** Nothing where a header is repeated, because Node has rules of its own for joining those. */
function plainHeaders(rawHeaders: string[]): Record<string, string> | undefined {
  const headers: Record<string, string> = {};
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = rawHeaders[at]!.toLowerCase();
    if (headers[name] !== undefined || NOT_PLAIN.has(name)) return undefined;
    headers[name] = rawHeaders[at + 1]!;
  }
  return headers;
}
