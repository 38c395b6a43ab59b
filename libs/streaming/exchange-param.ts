import { Inject, Injectable, Optional, createParamDecorator } from '@nestjs/common';
import type { ExecutionContext, PipeTransform } from '@nestjs/common';
import { HttpPlatform } from '../platform/index.js';
import type { Exchange } from '../platform/index.js';

type Resolver = (platform: HttpPlatform) => unknown;

@Injectable()
class ResolverPipe implements PipeTransform<Resolver> {
  // Optional, so that a controller's unit test can build it without the module.
  constructor(@Optional() @Inject(HttpPlatform) private readonly platform?: HttpPlatform) {}

  transform(resolve: Resolver): unknown {
    if (this.platform) return resolve(this.platform);
    throw new Error(
      '@RequestSignal and @BodyStream need the application to import StreamingModule or ' +
        'CacheModule.forRoot()',
    );
  }
}

/**
 * A parameter made from Node's request and response. It is made in a pipe of its own, which can
 * inject the platform and runs after the application's pipes, so they cannot copy or alter it.
 */
export function exchangeParam(create: (exchange: Exchange) => unknown): ParameterDecorator {
  return createParamDecorator((_: unknown, context: ExecutionContext): Resolver => {
    if (context.getType() !== 'http') {
      throw new Error('@RequestSignal and @BodyStream work on HTTP routes only');
    }
    const [request, response] = context.getArgs<unknown[]>();
    return (platform) => create(platform.exchangeOf(request, response));
  })(undefined, ResolverPipe);
}
