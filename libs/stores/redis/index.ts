export type { RedisLocalOptions, RedisStoreOptions } from './redis-options.js';
export { redisStore } from './redis-store.js';
