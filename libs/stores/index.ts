export * from './cache-store.js';
export * from './memory/index.js';
export * from './cache-manager/index.js';
