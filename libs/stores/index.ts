export * from './cache-store.js';
export * from './memory/index.js';
