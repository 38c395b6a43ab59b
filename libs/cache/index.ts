export { CacheModule } from './cache.module.js';
export type { CacheModuleOptions, CacheOptionsFactory } from './cache-module.options.js';
export { NoCompression } from '../compression/index.js';
export { CACHE_MANAGER, CacheService } from '../data-cache/index.js';
export type {
  LocalValueOptions,
  ValueCache,
  ValueContext,
  ValueFactory,
  ValueOptions,
} from '../data-cache/index.js';
export { CacheEvictionService } from '../engine/index.js';
export { httpPurger } from '../gateway/index.js';
export type { CachePurger, GatewayOptions, HttpPurgerOptions } from '../gateway/index.js';
export type { CredentialsOptions } from '../http/index.js';
export type { Duration, Size } from '../options/index.js';
export { CacheContext, EvictCache, OutputCache } from '../output-cache/index.js';
export type { EvictCacheOptions, OutputCacheOptions } from '../output-cache/index.js';
export { isInternalRequest } from '../platform/index.js';
export type { HttpRequest } from '../platform/index.js';
export { HttpCacheExpiration, ResponseCache } from '../response-cache/index.js';
export type { HttpCacheExpirationOptions, ResponseCacheOptions } from '../response-cache/index.js';
export type { CompressionOptions } from '../responses/index.js';
export { cacheManagerStore, memoryStore } from '../stores/index.js';
export type { CacheManagerStoreOptions, CacheStore, MemoryStoreOptions } from '../stores/index.js';
export { HttpCacheValidation } from '../validation/index.js';
export type {
  HttpCacheValidationOptions,
  ResourceState,
  ResourceValidator,
} from '../validation/index.js';
