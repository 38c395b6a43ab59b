import type { ServerResponse } from 'node:http';
import type { CacheEvent } from '../engine/index.js';
import {
  CDN_CACHE_CONTROL,
  formatHttpDate,
  headerText,
  hitStatus,
  parseByteRange,
  satisfiesIfRange,
  type RequestHeaders,
  type ResponseHeaders,
} from '../http/index.js';
import type { Reply } from '../platform/index.js';
import { ageOf, storedIn, type StoredResponse } from '../stored-responses/index.js';
import type { Entry } from '../stores/index.js';
import { notesOf } from './stored-head.js';

const GATEWAY_HIT = hitStatus('gateway');
const NO_BYTES = Buffer.alloc(0);

/** The 206 or 416 that a request asks for in place of the whole response. */
export function rangeReply(stored: StoredResponse, asked: RequestHeaders): Reply | undefined {
  const { status, headers } = stored.head;
  const ifRange = headerText(asked['if-range']);
  if (status !== 200 || (ifRange !== undefined && !satisfiesIfRange(ifRange, headers)))
    return undefined;
  const { identity } = stored.bodies;
  const range = parseByteRange(asked.range ?? '', identity.length);
  if (!range) return undefined;
  const isServed = range !== 'unsatisfiable';
  const body = isServed ? identity.subarray(range.first, range.last + 1) : NO_BYTES;
  const {
    'cache-control': _lifetime,
    [CDN_CACHE_CONTROL]: _cdn,
    expires: _expires,
    ...withoutLifetime
  } = headers;
  return {
    status: isServed ? 206 : 416,
    headers: {
      ...(isServed ? headers : withoutLifetime),
      'content-range': `bytes ${isServed ? `${range.first}-${range.last}` : '*'}/${identity.length}`,
      'content-length': String(body.length),
    },
    body,
  };
}

/** A reply's headers with those that depend on the time of the hit. */
export function hitHeaders(reply: Reply, entry: Entry, now: number): ResponseHeaders {
  const { datedNow, expiresIn } = notesOf(storedIn(entry));
  const headers: ResponseHeaders = Object.assign({}, reply.headers);
  headers['cache-status'] = GATEWAY_HIT;
  if (!datedNow) headers.age = String(ageOf(entry, now));
  if (expiresIn !== undefined && headers.expires) headers.expires = formatHttpDate(now + expiresIn);
  return headers;
}

/** The flat list that `writeHead` takes fastest. It holds for one second of a reply's age. */
const readyHeads = new WeakMap<Reply, { age: number; list: (string | string[])[] }>();

export function writeHit(
  response: ServerResponse,
  reply: Reply,
  entry: Entry,
  withBody: boolean,
  now: number,
): void {
  const age = ageOf(entry, now);
  let head = readyHeads.get(reply);
  if (head?.age !== age) {
    head = { age, list: Object.entries(hitHeaders(reply, entry, now)).flat() };
    // A 304 or a range is made for one request.
    if (reply.status === storedIn(entry).head.status) readyHeads.set(reply, head);
  }
  response.writeHead(reply.status, head.list);
  if (withBody && reply.body?.length) response.end(reply.body);
  else response.end();
}

export function hitEvent(entry: Entry, bytes: number, now: number, coalesced: boolean): CacheEvent {
  const stored = storedIn(entry);
  const outcome = now < entry.staleAt ? 'hit' : 'stale';
  return {
    layer: 'gateway',
    route: notesOf(stored).route,
    outcome,
    coalesced,
    bytes,
    savedTime: stored.head.cost,
  };
}
