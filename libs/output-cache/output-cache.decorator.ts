import { routeDecorator } from '../platform/index.js';
import type { OutputCacheOptions } from './output-cache.options.js';

export const OUTPUT_CACHE = Symbol('OutputCache');

/**
 * The server keeps the response. Middleware and guards run on every request; a hit skips pipes,
 * the handler, serialization and compression.
 */
export function OutputCache(options: OutputCacheOptions = {}): ClassDecorator & MethodDecorator {
  return routeDecorator(OUTPUT_CACHE, options);
}
