import * as common from '@nestjs/common';
import type { NestInterceptor, Type } from '@nestjs/common';

// Looked up by name, because Nest 11 has only the first.
const NEST_SERIALIZERS = ['ClassSerializerInterceptor', 'StandardSchemaSerializerInterceptor']
  .map((name) => (common as unknown as Record<string, Type | undefined>)[name])
  .filter((type) => type !== undefined);

/** Whether the interceptor only reshapes results, so that it can be given one row, or none. */
export function isKnownSerializer(interceptor: NestInterceptor): boolean {
  return (
    NEST_SERIALIZERS.some((type) => interceptor instanceof type) ||
    // nestjs-zod makes a new class for each set of options.
    hasClassNamed(interceptor, 'ZodSerializerInterceptor')
  );
}

/** Whether it is Nest's `CacheInterceptor`, which would keep a stand-in and serve it later. */
export const isResultCache = (interceptor: NestInterceptor): boolean =>
  hasClassNamed(interceptor, 'CacheInterceptor') && 'cacheManager' in interceptor;

/** For classes from packages that are no dependencies. */
function hasClassNamed(instance: object | null, name: string): boolean {
  if (instance === null) return false;
  const prototype = Object.getPrototypeOf(instance) as object | null;
  return prototype?.constructor.name === name || hasClassNamed(prototype, name);
}
