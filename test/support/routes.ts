import { All, Controller, Req, applyDecorators } from '@nestjs/common';
import type { ExecutionContext } from '@nestjs/common';
import { CacheEvictionService, CacheModule } from 'nestjs-output-cache';
import type { CacheModuleOptions } from 'nestjs-output-cache';
import { startApp } from './app.js';
import type { Adapter, AppSpec } from './app.js';

export type CacheSpec = AppSpec & { cache?: CacheModuleOptions };

/** An application with `CacheModule` and these controllers. */
export async function startCached(
  adapter: Adapter,
  controllers: any[],
  { cache, imports = [], ...spec }: CacheSpec = {},
) {
  const app = await startApp(adapter, {
    ...spec,
    imports: [CacheModule.forRoot(cache), ...imports],
    controllers,
  });
  return { ...app, eviction: app.nest.get(CacheEvictionService) };
}

export interface Call {
  /** Counts from 1. */
  run: number;
  request: any;
  /** Works on every adapter. */
  setHeader: (name: string, value: string) => void;
}

/** An application with one decorated route, `/r` and `/r/:id`, that counts its runs. */
export async function startRoute(
  adapter: Adapter,
  decorators: MethodDecorator[],
  handle: (call: Call) => unknown = ({ run }) => ({ run }),
  spec: CacheSpec = {},
) {
  let runs = 0;
  let arrivals = 0;
  @Controller()
  class Only {
    @All(['r', 'r/:id'])
    @applyDecorators(...decorators)
    handle(@Req() request) {
      const response = responses.get(request);
      return handle({
        run: ++runs,
        request,
        setHeader: (name, value) => response.header(name, value),
      });
    }
  }
  const responses = new WeakMap<object, any>();
  const counter = {
    canActivate(context: ExecutionContext) {
      responses.set(context.getArgByIndex(0), context.getArgByIndex(1));
      return ++arrivals > 0;
    },
  };
  const setup = (nest) => {
    nest.useGlobalGuards(counter);
    return spec.setup?.(nest);
  };
  const app = await startCached(adapter, [Only], { ...spec, setup });
  return { ...app, runs: () => runs, arrivals: () => arrivals };
}

/** Sets `request.user` from a token, a cookie or an API key. It refuses the name `banned`. */
export const userGuard = {
  canActivate(context: ExecutionContext) {
    const request = context.switchToHttp().getRequest();
    const { authorization, cookie, 'x-api-key': key, 'x-sso': sso } = request.headers;
    const name =
      authorization?.replace('Bearer ', '') ?? /sid=(\w+)/.exec(cookie ?? '')?.[1] ?? key ?? sso;
    if (name) request.user = { id: name };
    return name !== 'banned';
  },
};

export const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index));
