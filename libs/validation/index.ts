export * from './validation.decorator.js';
export * from './validation.options.js';
export * from './validation.planner.js';
