import { tagsRule } from '../dependencies/index.js';
import type { Tags } from '../dependencies/index.js';
import { is } from '../options/index.js';
import type { Duration, Schema } from '../options/index.js';

/** Who may keep a response: everyone, the browser alone, shared caches alone, or nobody unchecked. */
export type CacheLocation = 'any' | 'client' | 'server' | 'none';

export interface ResponseCacheOptions {
  /** A profile named in `responseCache.profiles`. */
  profile?: string;
  /** `max-age`. */
  duration?: Duration;
  /** Default: `public`, or `private` for a request with credentials. */
  location?: CacheLocation;
  /** `no-store`, on errors too, whatever else is set. */
  noStore?: boolean;
  /** Added to `Vary`. */
  varyByHeader?: readonly string[];
  /** `s-maxage`. */
  sharedDuration?: Duration;
  /** `max-age` in `CDN-Cache-Control`, for CDNs and the gateway alone. Never on a private response. */
  cdnDuration?: Duration;
  staleWhileRevalidate?: Duration;
  staleIfError?: Duration;
  immutable?: boolean;
  /** `no-transform`. It also turns compression off. */
  noTransform?: boolean;
  /** The statuses that get a lifetime. Default: 200 to 299. */
  statuses?: readonly number[];
  /** For the gateway: only these query keys count. Default: every key. */
  varyByQuery?: readonly string[];
  /** For the gateway and purgers. */
  tags?: Tags;
  /** `true` lets the gateway keep the response although the route has guards; `false` never. */
  gateway?: boolean;
}

/** The names of Marvin.Cache.Headers. */
export interface HttpCacheExpirationOptions {
  /** Default: 60 seconds. */
  maxAge?: Duration;
  sharedMaxAge?: Duration;
  /** `'public'` is `'any'`, and `'private'` is `'client'`. */
  location?: CacheLocation | 'public' | 'private';
  noStore?: boolean;
  noTransform?: boolean;
}

export interface ResponseCacheModuleOptions {
  defaults?: ResponseCacheOptions;
  profiles?: Record<string, Omit<ResponseCacheOptions, 'profile'>>;
  /** Applies `defaults` to routes that have no decorator. Default: `false`. */
  everyRoute?: boolean;
}

const LOCATIONS = ['any', 'client', 'server', 'none'];

const profileSchema: Schema<Omit<ResponseCacheOptions, 'profile'>> = {
  duration: is.duration,
  location: is.oneOf(...LOCATIONS),
  noStore: is.boolean,
  varyByHeader: is.headerNames,
  sharedDuration: is.duration,
  cdnDuration: is.duration,
  staleWhileRevalidate: is.duration,
  staleIfError: is.duration,
  immutable: is.boolean,
  noTransform: is.boolean,
  statuses: is.statuses,
  varyByQuery: is.queryKeys,
  tags: tagsRule,
  gateway: is.boolean,
};

export const responseCacheSchema: Schema<ResponseCacheOptions> = {
  profile: is.text,
  ...profileSchema,
};

export const expirationSchema: Schema<HttpCacheExpirationOptions> = {
  maxAge: is.duration,
  sharedMaxAge: is.duration,
  location: is.oneOf(...LOCATIONS, 'public', 'private'),
  noStore: is.boolean,
  noTransform: is.boolean,
};

export const responseCacheModuleSchema: Schema<ResponseCacheModuleOptions> = {
  defaults: is.object(responseCacheSchema),
  profiles: is.recordOf(is.object(profileSchema)),
  everyRoute: is.boolean,
};

export function fromExpiration(options: HttpCacheExpirationOptions): ResponseCacheOptions {
  const { maxAge, sharedMaxAge, location, ...same } = options;
  const renamed = location === 'public' ? 'any' : location === 'private' ? 'client' : location;
  return { ...same, duration: maxAge, sharedDuration: sharedMaxAge, location: renamed };
}
