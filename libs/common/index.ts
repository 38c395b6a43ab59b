export * from './awaitable.js';
export * from './own-statement.js';
export * from './stage-order.js';
export * from './wrap-method.js';
export * from './body-streams.js';
