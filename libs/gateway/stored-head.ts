import { isEncoded } from '../compression/index.js';
import {
  formatHttpDate,
  headerText,
  parseHttpDate,
  replayableHeaders,
  statesLifetime,
  tokenList,
} from '../http/index.js';
import { addVary } from '../platform/index.js';
import type { Exchange } from '../platform/index.js';
import type { AdmittedHead, ResponseHead, StoredResponse } from '../stored-responses/index.js';
import type { GatewayLifetime } from './admission.js';
import type { GatewayParts } from './gateway-parts.js';
import { lastRouteOf } from './route-match.guard.js';

/** What the gateway keeps beside a response. Durations are in milliseconds. */
export type Notes = {
  readonly route?: string;
  readonly staleWhileRevalidate: number;
  readonly staleIfError: number;
  readonly mayServeStale: boolean;
  readonly byRoute: boolean;
  /** The lifetime in its headers is the client's alone, and starts anew with each hit. */
  readonly datedNow: boolean;
  readonly expiresIn?: number;
};

export const notesOf = (stored: StoredResponse): Notes => stored.head.notes as Notes;

/** In a tap: the head as it is stored, with what hits need to tell their age and stale windows. */
export function storedHeadOf(
  exchange: Exchange,
  { repository, routes, settings }: GatewayParts,
  presetHeaders: readonly string[],
  { staleWhileRevalidate, staleIfError, mayServeStale, byRoute }: GatewayLifetime,
): AdmittedHead {
  const { response } = exchange;
  const compressible = repository.encoder.negotiates(exchange);
  // A body that arrives encoded suits only clients like this one, also if it does not say so.
  if (compressible || isEncoded(response)) addVary(response, 'Accept-Encoding');
  const headers = replayableHeaders(
    response.getHeaders(),
    (name) =>
      name === 'content-length' ||
      name === 'age' ||
      (byRoute && name === 'date') ||
      settings.omitHeaders.includes(name) ||
      presetHeaders.includes(name),
  );
  const vary = tokenList(headers.vary ?? response.getHeader('vary'))
    .filter((name) => name !== 'origin' && !(compressible && name === 'accept-encoding'))
    .sort();
  const now = Date.now();
  // RFC 9110 section 6.6.1: a response is dated when it is stored.
  if (!byRoute) headers.date ??= formatHttpDate(now);
  const datedNow = byRoute && statesLifetime(headers['cache-control'], headers.expires);
  const expires = datedNow ? parseHttpDate(headerText(headers.expires)) : undefined;
  const route = lastRouteOf(exchange);
  const notes: Notes = {
    route: route?.label,
    staleWhileRevalidate,
    staleIfError,
    mayServeStale,
    byRoute,
    datedNow,
    expiresIn: expires === undefined ? undefined : expires - (now - (now % 1000)),
  };
  const fingerprint = routes.fingerprintOf(route);
  return { status: response.statusCode, headers, vary, compressible, fingerprint, notes };
}

/** The same head for the output cache's entry, which holds the body in every coding. */
export function linkedHeadOf(head: AdmittedHead, { head: own }: StoredResponse): ResponseHead {
  const { compressible, cost } = own;
  const { status, headers, fingerprint, notes } = head;
  if (!compressible)
    return { status, headers, vary: head.vary, compressible, cost, fingerprint, notes };
  const { 'content-encoding': _coding, ...plain } = headers;
  const vary = head.vary.filter((name) => name !== 'accept-encoding');
  return { ...head, headers: { ...plain, etag: own.headers.etag! }, vary, compressible, cost };
}
