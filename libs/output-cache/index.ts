export { CacheContext } from './cache-context.js';
export { EvictCache } from './evict-cache.decorator.js';
export type { EvictCacheOptions } from './evict-cache.decorator.js';
export * from './evict-cache.planner.js';
export { OutputCache } from './output-cache.decorator.js';
export * from './output-cache.options.js';
export * from './output-cache.planner.js';
