export { addCacheDocs } from './add-cache-docs.js';
