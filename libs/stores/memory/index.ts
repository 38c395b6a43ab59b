export { MemoryConnection } from './memory-connection.js';
export { memoryStore } from './memory-store.js';
export type { MemoryStore, MemoryStoreOptions } from './memory-store.js';
export type { EvictionReason, MemoryEntryOptions, Priority } from './slot.js';
