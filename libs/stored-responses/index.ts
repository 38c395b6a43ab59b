export * from './body-recorder.js';
export * from './entity-tags.js';
export * from './response-query.js';
export * from './response-repository.js';
export * from './stored-response.js';
