export { sqlStore } from './sql-store.js';
export type { SqlStoreOptions } from './sql-store.js';
