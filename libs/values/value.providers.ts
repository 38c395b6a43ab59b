import type { Provider } from '@nestjs/common';
import { cacheManagerProvider } from './cache-manager.provider.js';
import { CacheService } from './cache.service.js';
import { CachedMethods } from './cached-methods.js';
import { ValueTypes } from './value-types.js';

export const valueProviders: Provider[] = [
  CacheService,
  CachedMethods,
  ValueTypes,
  cacheManagerProvider,
];
