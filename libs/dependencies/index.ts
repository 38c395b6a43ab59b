export * from './cache-context.js';
export * from './dependencies.js';
export * from './option-failure.js';
export * from './route-tags.js';
