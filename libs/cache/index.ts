export { CacheModule } from './cache.module.js';
export type { CacheModuleOptions, CacheOptionsFactory } from './cache-module.options.js';
export { NoCompression } from '../compression/index.js';
export { CACHE_MANAGER, CacheService, Cached } from '../values/index.js';
export type {
  CachedOptions,
  LocalValueOptions,
  ValueCache,
  ValueContext,
  ValueFactory,
  ValueOptions,
  ValueType,
} from '../values/index.js';
export {
  CacheEvictionService,
  EvictCache,
  cloudflarePurger,
  fastlyPurger,
  httpPurger,
} from '../eviction/index.js';
export type {
  CachePurger,
  CloudflarePurgerOptions,
  EvictCacheOptions,
  FastlyPurgerOptions,
  HttpPurgerOptions,
} from '../eviction/index.js';
export type { GatewayOptions } from '../gateway/index.js';
export type { CredentialsOptions } from '../http/index.js';
export type { Duration, Size } from '../options/index.js';
export { CacheContext, CacheScope } from '../dependencies/index.js';
export { OutputCache } from '../output-cache/index.js';
export type { OutputCacheOptions } from '../output-cache/index.js';
export { isInternalRequest } from '../platform/index.js';
export type { HttpRequest } from '../platform/index.js';
export { HttpCacheExpiration, ResponseCache } from '../cache-headers/index.js';
export type { HttpCacheExpirationOptions, ResponseCacheOptions } from '../cache-headers/index.js';
export type { CompressionOptions } from '../compression/index.js';
export { cacheManagerStore, memoryStore } from '../stores/index.js';
export type { CacheManagerStoreOptions, CacheStore, MemoryStoreOptions } from '../stores/index.js';
export type { CacheTracker } from '../tracking/index.js';
export { HttpCacheValidation } from '../validation/index.js';
export type {
  HttpCacheValidationOptions,
  ResourceState,
  ResourceValidator,
} from '../validation/index.js';
