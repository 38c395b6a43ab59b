import { isEncoded } from '../compression/index.js';
import type { ContentEncoder } from '../compression/index.js';
import {
  formatHttpDate,
  headerText,
  parseHttpDate,
  replayableHeaders,
  statesLifetime,
  tokenList,
} from '../http/index.js';
import type { ResponseHeaders } from '../http/index.js';
import { addVary } from '../platform/index.js';
import type { Exchange } from '../platform/index.js';
import { StoredResponse } from '../stored-responses/index.js';
import type { ResponseHead } from '../stored-responses/index.js';
import type { Entry } from '../stores/index.js';
import type { Grant } from './admission.js';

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

/** For an entry that a `GatewayQuery` has returned. */
export const storedIn = (entry: Entry): StoredResponse =>
  StoredResponse.of(entry) as StoredResponse;

export const notesOf = (stored: StoredResponse): Notes => stored.head.notes as Notes;

/** In a tap: the head as it is stored. `compressible` does not take the body's size into account. */
export function headOf(
  exchange: Exchange,
  encoder: ContentEncoder,
  omitted: readonly string[],
): Omit<ResponseHead, 'cost'> {
  const { response } = exchange;
  const compressible = encoder.negotiates(exchange);
  // A body that arrives encoded suits only clients like this one, also if it does not say so.
  if (compressible || isEncoded(response)) addVary(response, 'Accept-Encoding');
  const headers = replayableHeaders(response.getHeaders());
  for (const name of ['content-length', 'age', ...omitted]) delete headers[name];
  const vary = tokenList(response.getHeader('vary'))
    .filter((name) => name !== 'origin' && !(compressible && name === 'accept-encoding'))
    .sort();
  return { status: response.statusCode, headers, vary, compressible };
}

/** Adds what hits need to tell their age and their stale windows. */
export function withNotes<Head extends { readonly headers: Readonly<ResponseHeaders> }>(
  head: Head,
  { staleWhileRevalidate, staleIfError, mayServeStale, byRoute }: Grant,
  route: string | undefined,
): Head & { notes: Notes } {
  const now = Date.now();
  const { date = formatHttpDate(now), ...undated } = head.headers;
  const datedNow = byRoute && statesLifetime(undated['cache-control'], undated.expires);
  const expires = datedNow ? parseHttpDate(headerText(undated.expires)) : undefined;
  const expiresIn = expires === undefined ? undefined : expires - (now - (now % 1000));
  return {
    ...head,
    // RFC 9110 section 6.6.1: a response is dated when it is stored.
    headers: byRoute ? undated : { ...undated, date },
    notes: {
      route,
      staleWhileRevalidate,
      staleIfError,
      mayServeStale,
      byRoute,
      datedNow,
      expiresIn,
    },
  };
}
