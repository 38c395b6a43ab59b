import { once } from 'node:events';
import { connect } from 'node:http2';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import {
  Controller,
  Get,
  Header,
  Injectable,
  Param,
  Query,
  Req,
  Scope,
  StreamableFile,
  UseGuards,
  Version,
  VersioningType,
} from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import {
  CacheEvictionService,
  CacheModule,
  OutputCache,
  ResponseCache,
  memoryStore,
} from 'nestjs-output-cache';
import { adapters } from '../support/app.js';
import type { AppSpec, TestApp } from '../support/app.js';
import { until, useClock } from '../support/timing.js';
import { fromGateway, startGateway } from './gateway-app.js';

let runs = 0;
beforeEach(() => (runs = 0));

@Injectable()
class Doorman {
  canActivate(context: any) {
    return context.switchToHttp().getRequest().headers['x-refuse'] === undefined;
  }
}

const Public = () => Header('Cache-Control', 'public, max-age=60');

@Controller()
class Routes {
  @Get('plain') @Public() plain() {
    return ++runs;
  }
  @Get('guarded') @UseGuards(Doorman) @ResponseCache({ duration: 60 }) guarded() {
    return ++runs;
  }
  @Get('allowed') @UseGuards(Doorman) @ResponseCache({ duration: 60, gateway: true }) allowed() {
    return ++runs;
  }
  @Get('opted-out') @ResponseCache({ duration: 60, gateway: false }) optedOut() {
    return ++runs;
  }
  @Get('user') @Public() user(@Req() request: any) {
    request.user = { id: 1 };
    return ++runs;
  }
  @Get('tenant')
  @Public()
  @OutputCache({ varyByValue: ({ headers }) => String(headers.from) })
  tenant() {
    return ++runs;
  }
  @Get('output') @OutputCache() output() {
    return ++runs;
  }
  @Get('list') @ResponseCache({ duration: 60, varyByQuery: ['page'] }) list(
    @Query('page') page: string,
  ) {
    return `page ${page}`;
  }
  @Get('products/:id')
  @OutputCache({ gateway: true, duration: 600, staleWhileRevalidate: 600, tags: ['product:{id}'] })
  @ResponseCache({ duration: 5 })
  product(@Param('id') id: string) {
    return { id, run: ++runs, text: 'text '.repeat(500) };
  }
  @Get('file') @Public() file(@Query('broken') broken?: string) {
    async function* chunks() {
      yield 'one ';
      await new Promise(setImmediate);
      if (broken) throw new Error('disk failed');
      yield 'two';
    }
    runs++;
    return new StreamableFile(Readable.from(chunks()));
  }
}

@Controller('thing')
class Versions {
  @Get() @Version('1') @Public() one() {
    return 'one';
  }
  @Get() @Version('2') @Public() two() {
    return 'two';
  }
}

async function isKept(app: TestApp, path: string) {
  for (let warmUp = 0; warmUp < 2; warmUp++) await app.get(path);
  return fromGateway(await app.get(path));
}

describe.each(adapters)('the gateway and routes on %s', (adapter) => {
  const advance = useClock();
  const controllers = [Routes];

  it('keeps only what no guard, user or code of the route could tell apart', async () => {
    const app = await startGateway(adapter, { controllers });
    expect((await app.get('/allowed', { 'x-refuse': '' })).status).toBe(403);
    const kept = [];
    for (const name of ['plain', 'guarded', 'allowed', 'opted-out', 'user', 'tenant', 'output']) {
      if (await isKept(app, `/${name}`)) kept.push(name);
    }
    expect(kept).toEqual(['plain', 'allowed']);
    expect((await app.get('/guarded', { 'x-refuse': '' })).status).toBe(403);
  });

  it.each<[string, AppSpec]>([
    ['main.ts', { setup: (nest) => nest.useGlobalGuards(new Doorman()) }],
    ['APP_GUARD', { providers: [{ provide: APP_GUARD, useClass: Doorman }] }],
    [
      'a request scope',
      { providers: [{ provide: APP_GUARD, useClass: Doorman, scope: Scope.REQUEST }] },
    ],
  ])('respects a global guard from %s', async (_, spec) => {
    const app = await startGateway(adapter, { controllers, ...spec });
    expect([await isKept(app, '/plain'), await isKept(app, '/allowed')]).toEqual([false, true]);
  });

  it.each([
    [{ type: VersioningType.HEADER, header: 'X-V' }, 'x-v', '', true],
    [{ type: VersioningType.MEDIA_TYPE, key: 'v=' }, 'accept', 'text/plain;v=', true],
    [{ type: VersioningType.CUSTOM, extractor: (r: any) => r.headers['x-v'] }, 'x-v', '', false],
  ])('keeps API versions apart (%#)', async (versioning, name, prefix, hit) => {
    const setup = (nest: any) => nest.enableVersioning(versioning);
    const app = await startGateway(adapter, { controllers: [Versions], setup });
    const get = (version: number) => app.get('/thing', { [name]: prefix + version });
    expect([(await get(1)).text, (await get(2)).text]).toEqual(['one', 'two']);
    expect(await get(1)).toMatchObject({ text: 'one', hit });
  });

  it('learns varyByQuery from the first response', async () => {
    const app = await startGateway(adapter, { controllers });
    await app.get('/list?page=1&utm=a');
    expect(await app.get('/list?utm=b&page=1')).toMatchObject({ text: 'page 1', hit: true });
    expect(await app.get('/list?page=2&utm=a')).toMatchObject({ text: 'page 2', hit: false });
  });

  it('serves @OutputCache({ gateway: true }) with its lifetime, codings and tags', async () => {
    const app = await startGateway(adapter, { controllers }, { compression: true });
    const gzip = () => app.get('/products/1', { 'accept-encoding': 'gzip' });
    const miss = await gzip();
    advance(100);
    const hit = await gzip();
    expect([fromGateway(hit), hit.headers.age, hit.body]).toEqual([true, undefined, miss.body]);
    expect((await app.get('/products/1')).body).toEqual(gunzipSync(miss.body));
    expect(gunzipSync((await gzip()).body)).toEqual(gunzipSync(miss.body));
    await app.nest.get(CacheEvictionService).evictByTag('product:1');
    expect((await app.get('/products/1')).json().run).toBe(2);
    advance(601);
    expect((await app.get('/products/1')).json().run).toBe(2);
    await until(async () => (await app.get('/products/1')).json().run === 3);
    expect(runs).toBe(3);
  });

  it('shares entries between nodes', async () => {
    const store = memoryStore();
    await (await startGateway(adapter, { controllers }, { store })).get('/plain');
    const other = await startGateway(adapter, { controllers }, { store });
    expect(fromGateway(await other.get('/plain'))).toBe(true);
  });

  it('keeps a streamed body only if it is whole', async () => {
    const app = await startGateway(adapter, { controllers });
    await app.get('/file');
    expect(await app.get('/file')).toMatchObject({ text: 'one two', hit: true });
    for (let each = 0; each < 2; each++) await app.get('/file?broken=1').catch(() => undefined);
    expect(runs).toBe(3);
  });
});

describe.each(adapters)('the gateway before a stale output cache on %s', (adapter) => {
  const advance = useClock();

  it('does not give a stale answer a new lifetime', async () => {
    let price: number | undefined = 1;
    @Controller()
    class Prices {
      @Get()
      @OutputCache({ duration: 10, staleIfError: 100 })
      @ResponseCache({ duration: 60 })
      read() {
        if (price === undefined) throw new Error('down');
        return { price };
      }
    }
    const app = await startGateway(adapter, { controllers: [Prices] });
    await app.get('/');
    advance(70);
    price = undefined;
    expect((await app.get('/')).json()).toEqual({ price: 1 });
    price = 2;
    expect((await app.get('/')).json()).toEqual({ price: 2 });
  });
});

describe('the gateway on other servers', () => {
  async function fastify(options: object) {
    const imports = [CacheModule.forRoot({ gateway: true })];
    const module = await Test.createTestingModule({ imports, controllers: [Routes] }).compile();
    const adapter = new FastifyAdapter(options);
    return { adapter, nest: module.createNestApplication(adapter, { logger: false }) };
  }

  it('answers over HTTP/2', async () => {
    const { nest } = await fastify({ http2: true });
    await nest.listen(0, '127.0.0.1');
    const session = connect(await nest.getUrl());
    try {
      for (const status of ['stored', 'hit; detail=gateway']) {
        const stream = session.request({ ':path': '/plain' });
        const [headers] = await once(stream, 'response');
        expect(await text(stream)).toBe('1');
        expect(headers['cache-status']).toContain(status);
      }
    } finally {
      session.destroy();
      await nest.close();
    }
  });

  it('leaves the output cache at work where requests do not come through the server', async () => {
    const { nest, adapter } = await fastify({});
    await nest.init();
    for (let each = 0; each < 2; each++) await adapter.inject({ url: '/products/1' });
    await nest.close();
    expect(runs).toBe(1);
  });
});
