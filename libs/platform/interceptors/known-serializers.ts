import * as common from '@nestjs/common';
import type { NestInterceptor, Type } from '@nestjs/common';

// Looked up by name, because Nest 11 has only the first.
const NEST_SERIALIZERS = ['ClassSerializerInterceptor', 'StandardSchemaSerializerInterceptor']
  .map((name) => (common as unknown as Record<string, Type | undefined>)[name])
  .filter((type) => type !== undefined);

/** Whether the interceptor only reshapes results, so that it can be given one row, or none. */
export function isKnownSerializer(interceptor: NestInterceptor): boolean {
  return NEST_SERIALIZERS.some((type) => interceptor instanceof type) || isZods(interceptor);
}

/** nestjs-zod is no dependency, and makes a new class for each set of options. */
function isZods(instance: object | null): boolean {
  if (instance === null) return false;
  const prototype = Object.getPrototypeOf(instance) as object | null;
  return prototype?.constructor.name === 'ZodSerializerInterceptor' || isZods(prototype);
}
