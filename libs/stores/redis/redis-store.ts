import type { CacheStore } from '../cache-store.js';
import { loadIoredis } from './own-clients.js';
import { RedisConnection } from './redis-connection.js';
import { settingsOf } from './redis-options.js';
import type { RedisStoreOptions } from './redis-options.js';

/** Keeps entries in Redis, shared by every node, with copies in this process's memory. */
export function redisStore(options: RedisStoreOptions): CacheStore {
  const settings = settingsOf(options);
  return {
    name: 'redis',
    combinesCalls: true,
    timeout: settings.timeout,
    // Calls share round trips, so many at once cost little.
    concurrency: 512,
    load: typeof settings.server === 'string' ? loadIoredis : undefined,
    open: (context) => new RedisConnection(settings, context),
  };
}
