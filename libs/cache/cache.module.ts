import { ConfigurableModuleBuilder, Global, Module } from '@nestjs/common';
import type { DynamicModule, Provider } from '@nestjs/common';
import { ResponseCachePlanner } from '../cache-headers/index.js';
import { CompressionPlanner, ContentEncoder } from '../compression/index.js';
import { CacheScope, DependencyScope } from '../dependencies/index.js';
import { CacheEngine, CacheEvents, ResourceLocks } from '../engine/index.js';
import {
  CacheEvictionService,
  EvictCachePlanner,
  EvictionHooks,
  Purging,
} from '../eviction/index.js';
import { Gateway } from '../gateway/index.js';
import { CredentialsRule } from '../http/index.js';
import { MODULE_OPTIONS, checkOptions } from '../options/index.js';
import { OutputCachePlanner } from '../output-cache/index.js';
import { PlatformModule } from '../platform/index.js';
import { ResponseRepository, Verifier } from '../stored-responses/index.js';
import { StreamingModule } from '../streaming/index.js';
import { trackingProviders } from '../tracking/index.js';
import { ValidationPlanner } from '../validation/index.js';
import { valueProviders } from '../values/index.js';
import { cacheModuleSchema } from './cache-module.options.js';
import type { CacheModuleOptions } from './cache-module.options.js';
import { createEngine } from './create-engine.js';

const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN: GIVEN_OPTIONS } =
  new ConfigurableModuleBuilder<CacheModuleOptions>()
    .setClassMethodName('forRoot')
    .setFactoryMethodName('createCacheOptions')
    .build();

const core: Provider[] = [
  {
    provide: MODULE_OPTIONS,
    inject: [{ token: GIVEN_OPTIONS, optional: true }],
    useFactory: (options: CacheModuleOptions = {}) => {
      checkOptions(cacheModuleSchema, options, 'CacheModule');
      return options;
    },
  },
  {
    provide: CacheEngine,
    inject: [MODULE_OPTIONS],
    useFactory: createEngine,
  },
  {
    provide: CredentialsRule,
    inject: [MODULE_OPTIONS],
    useFactory: ({ credentials }: CacheModuleOptions) => new CredentialsRule(credentials),
  },
  CacheEvents,
  CacheEvictionService,
  CacheScope,
  ContentEncoder,
  DependencyScope,
  EvictionHooks,
  ResourceLocks,
  ResponseRepository,
  Verifier,
];

const features: Provider[] = [
  CompressionPlanner,
  EvictCachePlanner,
  Gateway,
  OutputCachePlanner,
  Purging,
  ResponseCachePlanner,
  ValidationPlanner,
];

/** Import it once, in the root module, with `forRoot` or `forRootAsync`. */
@Global()
@Module({
  imports: [PlatformModule, StreamingModule],
  providers: [...core, ...features, ...trackingProviders, ...valueProviders],
  exports: [...valueProviders, CacheEngine, CacheEvents, CacheEvictionService, CacheScope],
})
export class CacheModule extends ConfigurableModuleClass {
  static override forRoot(options: CacheModuleOptions = {}): DynamicModule {
    return super.forRoot(options);
  }
}
