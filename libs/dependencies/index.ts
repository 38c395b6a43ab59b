export * from './cache-context.js';
export * from './cache-scope.js';
export * from './dependencies.js';
export * from './dependency-scope.js';
export * from './option-failure.js';
export * from './route-tags.js';
