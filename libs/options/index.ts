export * from './check-options.js';
export * from './fingerprint.js';
export * from './module-options.js';
export * from './option-error.js';
export * from './precedence.js';
export * from './rules.js';
export * from './units.js';
