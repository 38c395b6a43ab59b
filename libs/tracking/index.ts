export * from './schema-version.js';
export * from './source-tags.js';
export * from './stamp-history.js';
export * from './tracker.js';
export * from './tracking-host.js';
