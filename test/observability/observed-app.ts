import { Controller, Get, Headers, Param, Res, Sse } from '@nestjs/common';
import { CacheModule, OutputCache, ResponseCache, memoryStore } from 'nestjs-output-cache';
import type { CacheModuleOptions, CacheStore } from 'nestjs-output-cache';
import { CacheStatsService } from 'nestjs-output-cache/observability';
import { of } from 'rxjs';
import { startApp } from '../support/app.js';
import type { Adapter, AppSpec } from '../support/app.js';

export const MARKUP = '<img src=x onerror="document.title=1"> & </script>';
export const BODY = 'a body that only clients may see';
export const letIn = { canActivate: () => true };

/** A small application. `handler.work` is what each of its cached handlers waits for. */
export async function observedApp(
  adapter: Adapter,
  { cache, imports = [], ...spec }: AppSpec & { cache?: CacheModuleOptions },
) {
  const handler = { runs: 0, work: (): unknown => undefined };
  const run = async () => {
    handler.runs++;
    await handler.work();
    return BODY;
  };

  @Controller()
  class Routes {
    @Get('items/:id')
    @OutputCache({ duration: 30, staleWhileRevalidate: 60, tags: [MARKUP], when: () => true })
    item(@Param('id') _id: string) {
      return run();
    }

    @Get('public/:id')
    @ResponseCache({ duration: 60 })
    public() {
      return run();
    }

    @Get('cookie')
    @OutputCache()
    cookie(@Res({ passthrough: true }) response: any) {
      (response.raw ?? response).setHeader('set-cookie', 'a=1');
      return run();
    }

    @Get('headers')
    headers(@Headers() headers: object) {
      return headers;
    }

    @Get('broken')
    broken() {
      throw new Error('Out of order');
    }

    @Sse('events')
    events() {
      return of({ data: 'one' });
    }
  }

  const app = await startApp(adapter, {
    ...spec,
    imports: [CacheModule.forRoot(cache), ...imports],
    controllers: [Routes, ...(spec.controllers ?? [])],
  });
  return { ...app, handler, stats: app.nest.get(CacheStatsService) };
}

/** A memory store whose every call fails while `isDown` is set. */
export function failingStore() {
  const store: CacheStore & { isDown: boolean } = {
    name: 'failing',
    isDown: false,
    open: (context) =>
      new Proxy(memoryStore().open(context), {
        get(connection: any, name) {
          if (store.isDown && name !== 'close') throw new Error(`No answer from ${MARKUP}`);
          return connection[name].bind(connection);
        },
      }),
  };
  return store;
}
