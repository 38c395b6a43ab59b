export * from './body-recorder.js';
export * from './compression.options.js';
export * from './content-encoder.js';
export * from './entity-tags.js';
export * from './response-query.js';
export * from './response-repository.js';
export * from './route-tags.js';
export * from './stored-response.js';
