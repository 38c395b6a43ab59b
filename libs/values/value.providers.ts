import type { Provider } from '@nestjs/common';
import { cacheManagerProvider } from './cache-manager.provider.js';
import { CacheService } from './cache.service.js';
import { CachedMethods } from './cached-methods.js';

export const valueProviders: Provider[] = [CacheService, CachedMethods, cacheManagerProvider];
