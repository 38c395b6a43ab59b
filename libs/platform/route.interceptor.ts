import { Inject, Injectable, Optional, SetMetadata, UseInterceptors } from '@nestjs/common';
import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import { UNWATCHED } from './interceptors/watch-interceptors.js';
import { DECORATED, RoutePipeline } from './route-pipeline.js';
import type { StageResult } from './route-pipeline.js';

@Injectable()
class RouteInterceptor implements NestInterceptor {
  readonly [UNWATCHED] = true;

  // Optional, so that a controller's unit test can build it without the module.
  constructor(@Optional() @Inject(RoutePipeline) private readonly pipeline?: RoutePipeline) {}

  intercept(context: ExecutionContext, handler: CallHandler): StageResult {
    if (this.pipeline) return this.pipeline.run(this.pipeline.planOf(context), context, handler);
    throw new Error(
      `${context.getClass().name} uses a decorator from nestjs-output-cache, but the application ` +
        'imports neither CacheModule.forRoot() nor StreamingModule',
    );
  }
}

/** Records `options` under `key` for a planner to read, and gives the route the interceptor. */
export function routeDecorator(key: symbol, options: unknown): ClassDecorator & MethodDecorator {
  return ((target: object, property?: string, descriptor?: PropertyDescriptor): void => {
    const decorators = [SetMetadata(key, options)] as MethodDecorator[];
    if (!Reflect.hasMetadata(DECORATED, (descriptor?.value ?? target) as object)) {
      decorators.push(SetMetadata(DECORATED, true), UseInterceptors(RouteInterceptor));
    }
    for (const decorate of decorators)
      decorate(target, property as string, descriptor as PropertyDescriptor);
  }) as ClassDecorator & MethodDecorator;
}
