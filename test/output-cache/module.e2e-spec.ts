import { Controller, Get, Injectable, Module, Put, Scope } from '@nestjs/common';
import { RouterModule } from '@nestjs/core';
import { GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import { MercuriusDriver } from '@nestjs/mercurius';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import {
  CacheModule,
  EvictCache,
  HttpCacheExpiration,
  HttpCacheValidation,
  OutputCache,
  ResponseCache,
  memoryStore,
} from 'nestjs-output-cache';
import { firstValueFrom } from 'rxjs';
import { startApp } from '../support/app.js';
import { freePort } from '../support/requirements.js';
import { startCached, startRoute, times } from '../support/routes.js';
import { useClock } from '../support/timing.js';

describe('CacheModule', () => {
  const advance = useClock();

  @Controller()
  class Plain {
    @Get() get() {
      return 'body';
    }
  }
  @Injectable()
  class Settings {
    createCacheOptions() {
      return { outputCache: { everyRoute: true } };
    }
  }
  @Module({ providers: [Settings], exports: [Settings] })
  class SettingsModule {}

  it.each([
    [
      'useFactory',
      {
        imports: [SettingsModule],
        inject: [Settings],
        useFactory: async (settings) => settings.createCacheOptions(),
      },
    ],
    ['useClass', { useClass: Settings }],
    ['useExisting', { imports: [SettingsModule], useExisting: Settings }],
  ])('takes its options by %s', async (_, options) => {
    const app = await startApp('express', {
      imports: [CacheModule.forRootAsync(options)],
      controllers: [Plain],
    });
    await app.get('/');
    expect((await app.get('/')).hit).toBe(true);
  });

  it('has its defaults without forRoot, and refuses a second import', async () => {
    const app = await startApp('express', { imports: [CacheModule], controllers: [Plain] });
    expect((await app.get('/')).text).toBe('body');
    @Module({ imports: [CacheModule.forRoot()] })
    class Feature {}
    await expect(startCached('express', [], { imports: [Feature] })).rejects.toThrow(
      /imported more than once/,
    );
  });

  it('does not start if its store cannot load a driver', async () => {
    const store = { ...memoryStore(), load: () => Promise.reject(new Error('no driver')) };
    await expect(startCached('express', [], { cache: { store } })).rejects.toThrow('no driver');
  });

  it.each<[any, RegExp]>([
    [{ store: 'redis://:hunter2@host' }, /but 'redis:\/\/\*\*\*@host' was given/],
    [{ store: { url: 'redis://:hunter2@host' } }, /but \{ url \} was given/],
    [{ password: 'hunter2' }, /but '\*\*\*' was given/],
    [{ outputCache: { defaults: { varyByQuery: ['*'] } } }, /for all keys, leave it out/],
    [{ ttl: 5 }, /CacheModule: "ttl" .*unknown option \(known: store, namespace/],
    [{ store: 'redis' }, /"store" must be a store from .* but 'redis' was given/],
    [
      { outputCache: { policies: { a: { duration: '60' } } } },
      /"outputCache.policies.a.duration" must be a number of seconds .* but '60'/,
    ],
    [
      { outputCache: { maxBodySize: 'big' } },
      /"outputCache.maxBodySize" must be a number of bytes/,
    ],
    [
      { outputCache: { defaults: { policy: 'none' } } },
      /"policy" must be a name defined in CacheModule/,
    ],
    [
      { compression: { level: { br: 12 } } },
      /"compression.level.br" must be a whole number from 0 to 11/,
    ],
    [{ credentials: { ignoreCookies: '_ga' } }, /"credentials.ignoreCookies"/],
  ])('refuses %j', async (cache, message) => {
    await expect(startCached('express', [], { cache })).rejects.toThrow(message);
  });

  it.each<[MethodDecorator, RegExp]>([
    [OutputCache({ ttl: 1 } as any), /"ttl" .*unknown option/],
    [
      OutputCache({ policy: 'toString' }),
      /"policy" must be a name .*known: none.* 'toString' was given/,
    ],
    [OutputCache({ duration: -1 }), /"duration" must be .* but -1 was given/],
    [OutputCache({ tags: ['item:{sku}'] }), /"tags" .*it has: id; not "sku"/],
    [OutputCache({ varyByRoute: ['sku'] }), /"varyByRoute" .*not "sku"/],
    [OutputCache({ varyByHeader: ['a b'] }), /"varyByHeader" must be a list of header names/],
    [OutputCache({ gateway: true, authenticated: 'per-user' }), /"gateway" must be false/],
    [EvictCache({ tags: [] }), /"tags" must be at least one tag/],
    [ResponseCache({ profile: 'long' }), /"profile" .* 'long' was given/],
    [ResponseCache({ location: 'any' }), /"duration" must be given/],
    [HttpCacheExpiration({ maxAge: 'soon' }), /"maxAge" .* 'soon' was given/],
    [
      HttpCacheValidation({ validator: Plain as any }),
      /"validator" must be a class with a resolve/,
    ],
  ])('names the route with mistake %#', async (decorator, message) => {
    const error = await startRoute('express', [decorator]).catch((thrown) => thrown);
    expect(error.message).toMatch(message);
    expect(error.message).toContain('ALL /r, /r/:id (Only.handle)');
  });

  it('refuses a conditional write whose state it cannot learn', async () => {
    @Controller()
    class WriteOnly {
      @Put(':id') @HttpCacheValidation() put() {}
    }
    await expect(startCached('express', [WriteOnly])).rejects.toThrow(
      /PUT \/:id .*"validator" .*no GET route on this URL/,
    );
  });

  it('says so when a decorator is used without it', async () => {
    @Controller()
    @OutputCache()
    class Orphan extends Plain {}
    const app = await startApp('express', { controllers: [Orphan] });
    expect([(await app.get('/')).status, app.logs.join()]).toEqual([
      500,
      expect.stringContaining('CacheModule.forRoot()'),
    ]);
  });

  it('ranks method over class over defaults, and inline options over a policy', async () => {
    @Controller()
    @OutputCache({ policy: 'twenty', noStore: false })
    class Ranked {
      @Get('20') inherited() {}
      @Get('40') @OutputCache({ policy: 'forty' }) named() {}
      @Get('60') @OutputCache({ policy: 'forty', duration: 60 }) inline() {}
    }
    const outputCache = {
      defaults: { duration: 5, noStore: true },
      policies: { twenty: { duration: 20 }, forty: { duration: '40s' } },
    };
    const app = await startCached('express', [Ranked], { cache: { outputCache } });
    for (const seconds of [20, 40, 60]) {
      await app.get(`/${seconds}`);
      advance(seconds - 10);
      expect((await app.get(`/${seconds}`)).hit).toBe(true);
      advance(11);
      expect((await app.get(`/${seconds}`)).hit).toBe(false);
    }
  });

  it("knows a module path's parameters, and request-scoped controllers", async () => {
    @Controller({ scope: Scope.REQUEST })
    @OutputCache({ tags: ['tenant:{tenant}'] })
    class Scoped extends Plain {}
    @Module({ controllers: [Scoped] })
    class Tenants {}
    const app = await startCached('express', [], {
      imports: [Tenants, RouterModule.register([{ path: ':tenant', module: Tenants }])],
    });
    await app.get('/acme');
    expect((await app.get('/acme')).hit).toBe(true);
    await app.eviction.evictByTag('tenant:acme');
    expect((await app.get('/acme')).hit).toBe(false);
  });

  it('drops the least recently used entries at the size limit, counting keys and tags', async () => {
    const cache = { store: memoryStore({ sizeLimit: '100kb' }) };
    const app = await startRoute(
      'fastify',
      [OutputCache({ tags: (request) => [request.url] })],
      undefined,
      { cache },
    );
    for (const path of times(60, (index) => `/r?${index}${'x'.repeat(2000)}`)) {
      await app.get(path);
      await app.get('/r/hot');
    }
    expect([app.runs(), (await app.get(`/r?0${'x'.repeat(2000)}`)).hit]).toEqual([61, false]);
  });

  it('leaves GraphQL resolvers and message handlers alone under everyRoute', async () => {
    let runs = 0;
    @Resolver()
    @OutputCache()
    class Counting {
      @Query(() => Number) run() {
        return ++runs;
      }
    }
    @Controller()
    @OutputCache()
    class Messages {
      @MessagePattern('run') run() {
        return ++runs;
      }
    }
    const tcp = {
      transport: Transport.TCP,
      options: { host: '127.0.0.1', port: await freePort() },
    } as const;
    const app = await startCached('fastify', [Plain, Messages], {
      cache: {
        outputCache: { everyRoute: true },
        validation: { everyRoute: true },
        responseCache: { everyRoute: true, defaults: { duration: 5 } },
      },
      imports: [
        GraphQLModule.forRoot({ driver: MercuriusDriver, autoSchemaFile: true, cache: false }),
      ],
      providers: [Counting],
      setup: (nest) => nest.connectMicroservice(tcp, { inheritAppConfig: true }),
    });
    await app.nest.startAllMicroservices();
    const client = ClientProxyFactory.create(tcp);
    for (const run of [1, 2])
      expect((await app.get('/graphql?query={run}')).json()).toEqual({ data: { run } });
    for (const run of [3, 4]) expect(await firstValueFrom(client.send('run', {}))).toBe(run);
    await client.close();
    expect(app.logs).toEqual([]);
  });
});
