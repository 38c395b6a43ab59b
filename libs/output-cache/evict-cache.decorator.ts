import { routeDecorator } from '../platform/index.js';
import type { Tags } from '../responses/index.js';

export interface EvictCacheOptions {
  tags: Tags;
}

export const EVICT_CACHE = Symbol('EvictCache');

/**
 * Evicts tags after the handler has succeeded and before its response leaves. On a controller it
 * applies to every route but GET, HEAD and OPTIONS.
 */
export function EvictCache(options: EvictCacheOptions): ClassDecorator & MethodDecorator {
  return routeDecorator(EVICT_CACHE, options ?? {});
}
