import { tagsRule } from '../dependencies/index.js';
import type { FromRequest, Tags } from '../dependencies/index.js';
import { is } from '../options/index.js';
import type { Duration, Schema, Size } from '../options/index.js';

export interface OutputCacheOptions {
  /** A policy named in `outputCache.policies`. */
  policy?: string;
  /** How long a response is fresh. Default: 60 seconds. */
  duration?: Duration;
  tags?: Tags;
  /** Only these query keys count; `[]` ignores the query. Default: every key. */
  varyByQuery?: readonly string[];
  /** Request headers that count. They are also sent in `Vary`. */
  varyByHeader?: readonly string[];
  /** Only these route parameters count. Default: the whole path. */
  varyByRoute?: readonly string[];
  /** One more part of the key, such as a tenant or a role. Without a value the cache is bypassed. */
  varyByValue?: FromRequest<string | undefined | Promise<string | undefined>>;
  /** What a request with credentials gets. Default: `'bypass'`. */
  authenticated?: 'bypass' | 'shared' | 'per-user';
  /** Names the user for `'per-user'`. Default: `id`, `sub`, `userId` or the like in `request.user`. */
  userKey?: FromRequest<string | number | undefined | Promise<string | number | undefined>>;
  /** The cache is used only where this is true. */
  when?: FromRequest<boolean>;
  /** The statuses that are stored. Default: `[200]`. */
  statuses?: readonly number[];
  /** Concurrent misses run the handler once. Default: `true`. */
  lock?: boolean;
  /** How long a request waits for another one's result. Default: 10 seconds. */
  lockTimeout?: Duration;
  /** After `duration`, how long the response is served while it is refreshed. Default: 0. */
  staleWhileRevalidate?: Duration;
  /** After `duration`, how long the response stands in for a 5xx. Default: 0. */
  staleIfError?: Duration;
  /** Lets the gateway serve hits, before middleware and guards. Default: `false`. */
  gateway?: boolean;
  /** Opts a route out. Default: `false`. */
  noStore?: boolean;
}

export interface OutputCacheModuleOptions {
  defaults?: OutputCacheOptions;
  policies?: Record<string, Omit<OutputCacheOptions, 'policy'>>;
  /** Also caches GET routes that have no decorator. Default: `false`. */
  everyRoute?: boolean;
  /** A larger body is sent but not stored. Default: `'64mb'`. */
  maxBodySize?: Size;
  /** Whether `/A` and `/a` have separate entries. Default: `true`. */
  caseSensitivePaths?: boolean;
  /** Headers that describe one request and are not stored, besides the well-known ones. */
  omitHeaders?: readonly string[];
  /** The share of hits, from 0 to 1, that is computed again and compared. Default: 0. */
  verify?: number;
}

const policySchema: Schema<Omit<OutputCacheOptions, 'policy'>> = {
  duration: is.duration,
  tags: tagsRule,
  varyByQuery: is.queryKeys,
  varyByHeader: is.headerNames,
  varyByRoute: is.texts,
  varyByValue: is.function,
  authenticated: is.oneOf('bypass', 'shared', 'per-user'),
  userKey: is.function,
  when: is.function,
  statuses: is.statuses,
  lock: is.boolean,
  lockTimeout: is.duration,
  staleWhileRevalidate: is.duration,
  staleIfError: is.duration,
  gateway: is.boolean,
  noStore: is.boolean,
};

export const outputCacheSchema: Schema<OutputCacheOptions> = { policy: is.text, ...policySchema };

export const outputCacheModuleSchema: Schema<OutputCacheModuleOptions> = {
  defaults: is.object(outputCacheSchema),
  policies: is.recordOf(is.object(policySchema)),
  everyRoute: is.boolean,
  maxBodySize: is.size,
  caseSensitivePaths: is.boolean,
  omitHeaders: is.headerNames,
  verify: is.rule(
    'a number from 0 to 1',
    (value) => typeof value === 'number' && value >= 0 && value <= 1,
  ),
};
