export * from './cache-manager.provider.js';
export * from './cache.service.js';
export * from './cached.decorator.js';
export * from './value-cache.js';
export * from './value-options.js';
export * from './value-types.js';
export * from './value.providers.js';
