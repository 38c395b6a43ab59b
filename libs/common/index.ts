export * from './awaitable.js';
export * from './stage-order.js';
