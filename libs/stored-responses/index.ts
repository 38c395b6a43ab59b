export * from './entity-tags.js';
export * from './response-miss.js';
export * from './response-query.js';
export * from './response-repository.js';
export * from './route-directives.js';
export * from './shared-entry.js';
export * from './stored-response.js';
export * from './verifier.js';
