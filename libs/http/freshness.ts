import type { OutgoingHttpHeader, OutgoingHttpHeaders } from 'node:http';
import { parseDeltaSeconds } from './cache-control.js';
import type { Directives } from './cache-control.js';
import { headerText } from './headers.js';
import { parseHttpDate } from './http-date.js';

// All durations here are in milliseconds, and all rules are those of a shared cache.

/** RFC 9110 section 15.1. */
const HEURISTIC_STATUSES = new Set([200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501]);
const HEURISTIC_FRACTION = 0.1;

/** What a cache may assume where a response says nothing. 0 assumes nothing. */
export interface Assumptions {
  readonly maxHeuristicLifetime: number;
  readonly staleIfError: number;
}

export interface StaleRules {
  readonly staleWhileRevalidate: number;
  readonly staleIfError: number;
  /** A client's `max-stale` counts. */
  readonly mayServeStale: boolean;
}

export interface ResponseFreshness extends StaleRules {
  readonly lifetime: number;
  /** On arrival. */
  readonly age: number;
}

export interface Arrival {
  readonly status: number;
  readonly headers: OutgoingHttpHeaders;
  readonly directives: Directives;
  readonly requestedAt: number;
  readonly receivedAt: number;
}

export function durationOf(directives: Directives, name: string): number | undefined {
  const seconds = parseDeltaSeconds(directives.get(name));
  return seconds === undefined ? undefined : seconds * 1000;
}

/** RFC 9111 section 4.2. Nothing for a response with no lifetime, stated or assumed. */
export function freshnessOf(arrival: Arrival, assumed: Assumptions): ResponseFreshness | undefined {
  const { directives, headers, receivedAt } = arrival;
  const thisSecond = receivedAt - (receivedAt % 1000);
  const date = parseHttpDate(headerText(headers.date)) ?? thisSecond;
  const lifetime = statedLifetime(arrival, date) ?? heuristicLifetime(arrival, date, assumed);
  if (lifetime === undefined) return undefined;
  const statedAge = headers.age === undefined ? undefined : parseAge(headers.age);
  // A response made in this process has not aged on the way, however long it took to make.
  const delay = statedAge === undefined ? 0 : receivedAt - arrival.requestedAt;
  return {
    lifetime,
    age: Math.max(0, thisSecond - date, (statedAge ?? 0) + delay),
    ...staleRulesOf(directives, assumed),
  };
}

/** RFC 9111 section 5.1: of a list, the first member counts, and an invalid one is ignored. */
export function parseAge(header: OutgoingHttpHeader): number | undefined {
  const seconds = parseDeltaSeconds(headerText(header)?.split(',', 1)[0]?.trim());
  return seconds === undefined ? undefined : seconds * 1000;
}

function statedLifetime({ directives, headers }: Arrival, date: number): number | undefined {
  if (directives.has('no-cache')) return 0;
  const directive = ['s-maxage', 'max-age'].find((name) => directives.has(name));
  if (directive) return durationOf(directives, directive) ?? 0;
  if (headers.expires === undefined) return undefined;
  return Math.max(0, (parseHttpDate(headerText(headers.expires)) ?? date) - date);
}

/** RFC 9111 section 4.2.2. */
function heuristicLifetime(
  { status, directives, headers }: Arrival,
  date: number,
  { maxHeuristicLifetime }: Assumptions,
): number | undefined {
  if (maxHeuristicLifetime === 0) return undefined;
  if (!HEURISTIC_STATUSES.has(status) && !directives.has('public')) return undefined;
  const modified = parseHttpDate(headerText(headers['last-modified']));
  if (modified === undefined || modified >= date) return undefined;
  return Math.floor(Math.min((date - modified) * HEURISTIC_FRACTION, maxHeuristicLifetime));
}

/** RFC 9111 section 4.2.4 and RFC 5861. Beside `s-maxage`, only a stated window counts. */
function staleRulesOf(directives: Directives, assumed: Assumptions): StaleRules {
  if (['no-cache', 'must-revalidate', 'proxy-revalidate'].some((name) => directives.has(name))) {
    return { staleWhileRevalidate: 0, staleIfError: 0, mayServeStale: false };
  }
  const mayServeStale = !directives.has('s-maxage');
  return {
    staleWhileRevalidate: durationOf(directives, 'stale-while-revalidate') ?? 0,
    staleIfError:
      durationOf(directives, 'stale-if-error') ?? (mayServeStale ? assumed.staleIfError : 0),
    mayServeStale,
  };
}

/**
 * RFC 9111 section 5.2.1: what a request's directives make of a stored response. Nothing if they
 * leave it to the response's own lifetime. `timeLeft` is negative once that has passed.
 */
export function judgeForClient(
  asked: Directives,
  { age, timeLeft, mayServeStale }: { age: number; timeLeft: number; mayServeStale: boolean },
): 'usable' | 'unusable' | undefined {
  if (asked.has('no-cache')) return 'unusable';
  const maxAge = durationOf(asked, 'max-age');
  if (maxAge !== undefined && age >= maxAge) return 'unusable';
  if (timeLeft < (durationOf(asked, 'min-fresh') ?? -Infinity)) return 'unusable';
  if (timeLeft > 0) return undefined;
  const maxStale = asked.get('max-stale') === '' ? Infinity : durationOf(asked, 'max-stale');
  if (maxStale === undefined) return maxAge === undefined ? undefined : 'unusable';
  return mayServeStale && -timeLeft <= maxStale ? 'usable' : 'unusable';
}
