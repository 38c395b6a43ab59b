export { CACHE_MANAGER } from './cache-manager.provider.js';
export { CacheService } from './cache.service.js';
export { dataCacheProviders } from './data-cache.providers.js';
export type { ValueCache } from './value-cache.js';
export type {
  LocalValueOptions,
  ValueContext,
  ValueFactory,
  ValueOptions,
} from './value-options.js';
