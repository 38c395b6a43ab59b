export * from './awaitable.js';
