import { ClassSerializerInterceptor, Controller, Get, Param, Post } from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { executionAsyncResource } from 'node:async_hooks';
import { createServer } from 'node:http';
import { gzipSync } from 'node:zlib';
import { answer } from '../../../harness/answer.js';
import { PAYLOADS } from '../payloads.js';
import type { Size } from '../payloads.js';
import { CACHES } from './caches.js';
import type { CacheSetup } from './caches.js';
import { listenWithNest, listenWithNode } from './listen.js';
import { createApp } from './nest.js';
import type { Counters, ServerOptions } from './server-options.js';

let handlerRuns = 0;

// If a full garbage collection finds no tick object alive, `nextTick` is several times slower from
// then on. That is a matter of luck, and 5% of a fast server's time.
export const keptAlive: object[] = [];
process.nextTick(() => keptAlive.push(executionAsyncResource()));

function handle(size: Size): object {
  handlerRuns += 1;
  return PAYLOADS[size];
}

async function serveWithNest(
  platform: 'express' | 'fastify',
  options: ServerOptions,
): Promise<number> {
  const setup: CacheSetup = await CACHES[options.cache ?? 'none'](options);
  const { imports = [], middleware = [], decorator: Cached = () => undefined } = setup;
  const { itemDecorator: CachedItem = Cached } = setup;

  @Controller()
  class BenchController {
    @Get('cached/small')
    @Cached
    cachedSmall(): object {
      return handle('small');
    }

    @Get('cached/large')
    @Cached
    cachedLarge(): object {
      return handle('large');
    }

    @Get('items/:id')
    @CachedItem
    item(): object {
      return handle('small');
    }

    @Post('items/:id')
    async write(@Param('id') id: string): Promise<void> {
      await evict?.(id);
    }

    @Get('plain/small')
    plainSmall(): object {
      return handle('small');
    }

    @Get('plain/large')
    plainLarge(): object {
      return handle('large');
    }
  }

  const app = await createApp(platform, { imports, controllers: [BenchController] });
  const evict = setup.evictor?.(app);
  if (options.serializer)
    app.useGlobalInterceptors(new ClassSerializerInterceptor(new Reflector()));
  for (const handler of middleware) app.use(handler);
  return listenWithNest(app);
}

/** The most that Node.js can do. */
function serveReadyBuffers({ compression, origin }: ServerOptions): Promise<number> {
  const responses = new Map(
    Object.entries(PAYLOADS).map(([size, payload]) => {
      const json = Buffer.from(JSON.stringify(payload));
      const body = compression ? gzipSync(json) : json;
      const headers = {
        'Content-Type': 'application/json; charset=utf-8',
        'Content-Length': body.length,
        ...(compression && { 'Content-Encoding': 'gzip' }),
        ...(origin && { 'Cache-Control': 'public, max-age=3600' }),
      };
      return [`/cached/${size}`, { headers, body }];
    }),
  );
  return listenWithNode(
    createServer((request, response) => {
      if (origin) handlerRuns += 1;
      const ready = responses.get(request.url!);
      response.writeHead(ready ? 200 : 404, ready?.headers).end(ready?.body);
    }),
  );
}

answer('listen', (options: ServerOptions) =>
  options.platform === 'bare'
    ? serveReadyBuffers(options)
    : serveWithNest(options.platform, options),
);

answer('counters', (): Counters => ({ handlerRuns }));
