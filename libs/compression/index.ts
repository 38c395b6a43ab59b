export * from './compression.planner.js';
export { NoCompression } from './no-compression.decorator.js';
