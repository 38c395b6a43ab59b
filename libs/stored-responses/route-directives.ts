import { RequestState } from '../platform/index.js';

/** `Cache-Control` directives that validation wants beside those of `@ResponseCache`. */
export const extraDirectives = new RequestState<readonly string[]>();
