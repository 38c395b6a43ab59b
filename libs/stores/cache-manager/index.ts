export { cacheManagerStore } from './cache-manager-store.js';
export type { CacheManagerStoreOptions } from './cache-manager-store.js';
