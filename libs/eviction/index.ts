export * from './cache-eviction.service.js';
export * from './evict-cache.decorator.js';
export * from './evict-cache.planner.js';
export * from './eviction-hooks.js';
export * from './purge/cache-purger.js';
export * from './purge/http-purger.js';
export * from './purge/purging.js';
