import { routeDecorator } from '../platform/index.js';

export const NO_COMPRESSION = Symbol('NoCompression');

/**
 * Sends a route's responses uncompressed. Use it where a response holds both a secret and text
 * that another party controls: its compressed size would give the secret away (BREACH).
 */
export function NoCompression(): ClassDecorator & MethodDecorator {
  return routeDecorator(NO_COMPRESSION, true);
}
