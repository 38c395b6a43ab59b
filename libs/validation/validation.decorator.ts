import { routeDecorator } from '../platform/index.js';
import type { HttpCacheValidationOptions } from './validation.options.js';

export const VALIDATION = Symbol('HttpCacheValidation');

/** Reads get an ETag and may be answered with 304. Writes are refused with 412 if they are stale. */
export function HttpCacheValidation(
  options: HttpCacheValidationOptions = {},
): ClassDecorator & MethodDecorator {
  return routeDecorator(VALIDATION, options);
}
