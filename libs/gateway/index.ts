export * from './gateway.js';
export * from './gateway.options.js';
