import { responseCacheModuleSchema } from '../cache-headers/index.js';
import type { ResponseCacheModuleOptions } from '../cache-headers/index.js';
import { compressionSchema } from '../compression/index.js';
import type { CompressionOptions } from '../compression/index.js';
import { purgersRule } from '../eviction/index.js';
import type { CachePurger } from '../eviction/index.js';
import { gatewaySchema } from '../gateway/index.js';
import type { GatewayOptions } from '../gateway/index.js';
import { credentialsSchema } from '../http/index.js';
import type { CredentialsOptions } from '../http/index.js';
import { is } from '../options/index.js';
import type { Schema } from '../options/index.js';
import { outputCacheModuleSchema } from '../output-cache/index.js';
import type { OutputCacheModuleOptions } from '../output-cache/index.js';
import type { CacheStore } from '../stores/index.js';
import { trackingRule } from '../tracking/index.js';
import type { CacheTracker } from '../tracking/index.js';
import { validationModuleSchema } from '../validation/index.js';
import type { ValidationModuleOptions } from '../validation/index.js';
import { valueTypesRule } from '../values/index.js';
import type { ValueType } from '../values/index.js';

export interface CacheModuleOptions {
  /** With `false`, nothing is looked up or stored. Evictions and headers go on. Default: `true`. */
  enabled?: boolean;
  /** A response is served only by the release that made it. Values and evictions stay shared. */
  release?: string;
  /** Default: `memoryStore()`. */
  store?: CacheStore;
  /** Keeps this application's entries apart from others in the same store. Default: `'default'`. */
  namespace?: string;
  outputCache?: OutputCacheModuleOptions;
  responseCache?: ResponseCacheModuleOptions;
  validation?: ValidationModuleOptions;
  /** What makes a request one with credentials. */
  credentials?: CredentialsOptions;
  /** Default: `false`. */
  compression?: boolean | CompressionOptions;
  /** Answers public responses before middleware and guards run. Default: `false`. */
  gateway?: boolean | GatewayOptions;
  /** Caches in front of the application that evictions also reach. Default: none. */
  purgers?: readonly CachePurger[];
  /** Databases whose reads become tags, and whose writes evict. Default: none. */
  tracking?: readonly CacheTracker[];
  /** Classes that come back from the value cache as themselves. Default: none. */
  valueTypes?: readonly ValueType[];
}

/** For `useClass` and `useExisting` in `CacheModule.forRootAsync`. */
export interface CacheOptionsFactory {
  createCacheOptions(): CacheModuleOptions | Promise<CacheModuleOptions>;
}

export const cacheModuleSchema: Schema<CacheModuleOptions> = {
  store: is.rule(
    'a store from memoryStore(), redisStore(), sqlStore() or cacheManagerStore()',
    (value) => typeof (value as Partial<CacheStore> | null)?.open === 'function',
  ),
  namespace: is.text,
  enabled: is.boolean,
  release: is.text,
  outputCache: is.object(outputCacheModuleSchema),
  responseCache: is.object(responseCacheModuleSchema),
  validation: is.object(validationModuleSchema),
  credentials: is.object(credentialsSchema),
  compression: is.either(is.boolean, is.object(compressionSchema)),
  gateway: is.either(is.boolean, is.object(gatewaySchema)),
  purgers: purgersRule,
  tracking: trackingRule,
  valueTypes: valueTypesRule,
};
