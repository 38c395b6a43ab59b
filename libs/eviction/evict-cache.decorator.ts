import { routeDecorator } from '../platform/index.js';
import type { HttpRequest } from '../platform/index.js';

/** The request may be annotated as Express's or Fastify's, and the result as the handler's. */
type TagsOfWrite<Result> = {
  call(request: HttpRequest, result: Result): readonly string[];
}['call'];

export interface EvictCacheOptions<Result = Record<string, unknown>> {
  /** Strings, in which `{id}` stands for a route parameter, or a function. */
  tags: readonly string[] | TagsOfWrite<Result>;
}

export const EVICT_CACHE = Symbol('EvictCache');

/**
 * Evicts tags, and those that the handler adds through `@CacheContext()`, after the handler has
 * succeeded and before its response leaves. On a controller it applies to every unsafe method.
 */
export function EvictCache<Result = Record<string, unknown>>(
  options?: EvictCacheOptions<Result>,
): ClassDecorator & MethodDecorator {
  return ((target: object, property: string, descriptor?: PropertyDescriptor): void => {
    const below = Reflect.getOwnMetadata(EVICT_CACHE, (descriptor?.value ?? target) as object) as
      unknown[] | undefined;
    routeDecorator(EVICT_CACHE, [options ?? {}, ...(below ?? [])])(target, property, descriptor!);
  }) as ClassDecorator & MethodDecorator;
}
