export * from './response-cache.decorator.js';
export * from './response-cache.options.js';
export * from './response-cache.planner.js';
