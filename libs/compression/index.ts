export * from './compression.options.js';
export * from './compression.planner.js';
export * from './compressor.js';
export * from './content-encoder.js';
export * from './no-compression.decorator.js';
