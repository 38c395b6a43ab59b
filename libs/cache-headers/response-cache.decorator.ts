import { routeDecorator } from '../platform/index.js';
import type { HttpCacheExpirationOptions, ResponseCacheOptions } from './response-cache.options.js';

export const RESPONSE_CACHE = Symbol('ResponseCache');
export const EXPIRATION = Symbol('HttpCacheExpiration');

/** Tells browsers and proxies, in `Cache-Control` and `Vary`, whether to keep the response. */
export function ResponseCache(
  options: ResponseCacheOptions = {},
): ClassDecorator & MethodDecorator {
  return routeDecorator(RESPONSE_CACHE, options);
}

/** `@ResponseCache` under the names of Marvin.Cache.Headers. It also sends `Expires`. */
export function HttpCacheExpiration(
  options: HttpCacheExpirationOptions = {},
): ClassDecorator & MethodDecorator {
  return routeDecorator(EXPIRATION, options);
}
