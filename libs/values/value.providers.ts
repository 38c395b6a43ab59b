import type { Provider } from '@nestjs/common';
import { cacheManagerProvider } from './cache-manager.provider.js';
import { CacheService } from './cache.service.js';

export const valueProviders: Provider[] = [CacheService, cacheManagerProvider];
