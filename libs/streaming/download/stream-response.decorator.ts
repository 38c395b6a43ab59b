import { routeDecorator } from '../../platform/index.js';
import { handOverResult } from './hand-over.js';
import type { StreamResponseOptions } from './stream-response.options.js';

export const STREAM_RESPONSE = Symbol('stream response');

/**
 * Sends the rows of the iterable, async iterable, `Readable` or `Observable` that the handler
 * returns, as they come and in the format that `Accept` asks for.
 */
export function StreamResponse(options: StreamResponseOptions = {}): MethodDecorator {
  return (prototype, name, descriptor) => {
    handOverResult(prototype, name, descriptor);
    routeDecorator(STREAM_RESPONSE, options)(prototype, name, descriptor);
    return descriptor;
  };
}
