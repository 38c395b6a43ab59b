import { toMilliseconds } from '../options/index.js';
import type { Duration } from '../options/index.js';
import type { ResponseCacheOptions } from './response-cache.options.js';

const seconds = (duration: Duration): number => Math.floor(toMilliseconds(duration) / 1000);

const timed = (name: string, duration: Duration | undefined): string[] =>
  duration === undefined ? [] : [`${name}=${seconds(duration)}`];

/** The directives that go on every response of a route; nothing if it has a lifetime instead. */
export function prohibitionsOf({
  noStore,
  location,
  noTransform,
}: ResponseCacheOptions): string[] | undefined {
  const directives = [
    ...(noStore ? ['no-store'] : []),
    ...(location === 'none' ? ['no-cache'] : []),
  ];
  if (directives.length === 0) return undefined;
  return noTransform && !noStore ? [...directives, 'no-transform'] : directives;
}

export function maxAgeOf({ location, duration = 0 }: ResponseCacheOptions): number {
  return location === 'server' ? 0 : seconds(duration);
}

export function lifetimeOf(options: ResponseCacheOptions, hasCredentials: boolean): string[] {
  const { location, duration, sharedDuration } = options;
  const isPrivate = location === 'client' || (location !== 'any' && hasCredentials);
  const shared = location === 'server' ? (sharedDuration ?? duration) : sharedDuration;
  return [
    isPrivate ? 'private' : 'public',
    `max-age=${maxAgeOf(options)}`,
    ...timed('s-maxage', isPrivate ? undefined : shared),
    ...timed('stale-while-revalidate', options.staleWhileRevalidate || undefined),
    ...timed('stale-if-error', options.staleIfError || undefined),
    ...(options.immutable ? ['immutable'] : []),
    ...(options.noTransform ? ['no-transform'] : []),
  ];
}

/** RFC 9213. A CDN that reads this field reads nothing of `Cache-Control`, so it repeats the rest. */
export function cdnLifetimeOf(options: ResponseCacheOptions): string[] | undefined {
  const { cdnDuration: duration } = options;
  if (duration === undefined) return undefined;
  const forCdn = {
    ...options,
    duration,
    location: 'any',
    sharedDuration: undefined,
    immutable: false,
  } as const;
  return lifetimeOf(forCdn, false).filter((directive) => directive !== 'public');
}
