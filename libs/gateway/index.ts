export { Gateway } from './gateway.js';
export * from './gateway.options.js';
export * from './purge/cache-purger.js';
export * from './purge/http-purger.js';
export { Purging } from './purge/purging.js';
