export * from './output-cache.decorator.js';
export * from './output-cache.options.js';
export * from './output-cache.planner.js';
