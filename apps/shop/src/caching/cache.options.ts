import { Redis } from 'ioredis';
import { memoryStore } from 'nestjs-output-cache';
import type { CacheModuleOptions } from 'nestjs-output-cache';
import { postgresTracker } from 'nestjs-output-cache/postgres';
import { redisStore } from 'nestjs-output-cache/redis';
import { sqlStore } from 'nestjs-output-cache/sql';
import { createDialect } from '../database/dialect.js';
import { settings } from '../settings.js';

async function createStore(): Promise<CacheModuleOptions['store']> {
  // A pool of its own, so that a cache lookup never queues behind the queries it should save.
  if (settings.CACHE_STORE === 'sql') return sqlStore({ dialect: await createDialect() });
  if (!settings.REDIS_URL) return memoryStore({ sizeLimit: '100mb' });

  // The cache logs an outage once. Without a listener, ioredis would log every retry.
  const redis = new Redis(settings.REDIS_URL).on('error', () => undefined);
  return redisStore({ client: redis });
}

export async function createCacheOptions(): Promise<CacheModuleOptions> {
  const enabled = settings.CACHE !== 'off';
  return {
    store: await createStore(),
    namespace: 'shop',
    enabled,
    tracking: enabled ? [postgresTracker({ ignore: ['staged_products'] })] : [],
    // The server's copy is evicted by every write, so it can live long. A browser's cannot be.
    outputCache: { policies: { catalog: { duration: '10m', tags: ['catalog'], gateway: true } } },
    responseCache: { profiles: { catalog: { duration: 5 } } },
    compression: true,
    gateway: true,
  };
}
