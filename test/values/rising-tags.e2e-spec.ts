import { Controller, Get, Injectable, Scope } from '@nestjs/common';
import {
  CACHE_MANAGER,
  CacheScope,
  CacheService,
  Cached,
  OutputCache,
  ResponseCache,
  memoryStore,
} from 'nestjs-output-cache';
import { adapters } from '../support/app.js';
import { startCached, startRoute } from '../support/routes.js';
import { latch, until, useClock } from '../support/timing.js';

describe.each(adapters)('tags rise on %s', (adapter) => {
  const advance = useClock();

  async function start(use: (cache: CacheService, app) => unknown) {
    const app = await startRoute(adapter, [OutputCache()], () => use(cache, app));
    const cache: CacheService = app.nest.get(CacheService);
    return { ...app, cache };
  }

  it.each([false, true])('through two values; the inner one a hit: %s', async (isWarm) => {
    let price = 1;
    const inner = (cache) => cache.getOrSet('inner', () => price, { tags: ['product:1'] });
    const app = await start((cache) => cache.getOrSet('outer', async () => [await inner(cache)]));
    if (isWarm) await inner(app.cache);
    await app.get('/r');
    expect((await app.get('/r')).hit).toBe(true);
    price = 2;
    await app.eviction.evictByTag('product:1');
    expect((await app.get('/r')).text).toBe('[2]');
    await app.cache.set('inner', 3);
    expect((await app.get('/r')).text).toBe('[3]');
    await app.cache.delete('inner');
    expect((await app.get('/r')).text).toBe('[2]');
  });

  it('from get, without its key; and not from CACHE_MANAGER', async () => {
    const app = await start(async (cache, { nest }) => [
      await cache.get('a'),
      await nest.get(CACHE_MANAGER).get('b'),
    ]);
    for (const key of 'ab') await app.cache.set(key, 1, { tags: [key] });
    await app.get('/r');
    await app.cache.set('a', 2, { tags: ['a'] });
    await app.eviction.evictByTag('b');
    expect((await app.get('/r')).hit).toBe(true);
    await app.eviction.evictByTag('a');
    expect((await app.get('/r')).hit).toBe(false);
  });

  it('to requests that were under way before any value was used', async () => {
    const gate = latch();
    const app = await start((cache) =>
      gate.opened.then(() => cache.getOrSet('v', () => 'v', { tags: ['v'] })),
    );
    const replies = Promise.all([app.get('/r/1'), app.get('/r/2')]);
    await until(() => app.runs() === 2);
    gate.open();
    await replies;
    await app.eviction.evictByTag('v');
    for (const path of ['/r/1', '/r/2']) expect((await app.get(path)).hit).toBe(false);
  });

  it('from CacheScope, whose lifetime stays with the value and whose noStore rises', async () => {
    let isDraft = false;
    const app = await start((cache, { nest }) =>
      cache.getOrSet('v', () => {
        const scope = nest.get(CacheScope);
        scope.addTags('scoped');
        scope.setDuration(5);
        if (isDraft) scope.noStore();
        return 'v';
      }),
    );
    app.nest.get(CacheScope).noStore();
    await app.get('/r');
    advance(10);
    expect([(await app.get('/r')).hit, await app.cache.get('v')]).toEqual([true, undefined]);
    isDraft = true;
    await app.eviction.evictByTag('scoped');
    expect((await app.get('/r')).cacheStatus).toContain('detail=no-store');
  });

  it("to the gateway and to a CDN's header, which shows no key", async () => {
    @Controller()
    class Page {
      constructor(private readonly cache: CacheService) {}
      @Get()
      @ResponseCache({ duration: 60 })
      read() {
        return this.cache.getOrSet('secret', () => 'v', { tags: ['product:1'] });
      }
    }
    const purgers = [{ name: 'cdn', purge: async () => undefined }];
    for (const gateway of [false, true]) {
      const app = await startCached(adapter, [Page], { cache: { gateway, purgers } });
      for (const _ of 'ab')
        expect((await app.get('/')).headers.xkey).toMatch(/^(?!.*secret).*product:1/);
      await app.eviction.evictByTag('product:1');
      expect((await app.get('/')).hit).toBe(false);
    }
  });
});

describe('@Cached', () => {
  @Injectable()
  class Products {
    runs = 0;
    @Cached({ tags: (id: number) => [`product:${id}`] })
    async find(id: number) {
      return { id, run: ++this.runs };
    }
    @Cached()
    async search(..._filters: unknown[]) {
      return ++this.runs;
    }
    @Cached({ key: (url: URL) => url.href })
    async fetch(_url: URL) {
      return ++this.runs;
    }
  }

  @Injectable({ scope: Scope.REQUEST })
  class Basket {
    @Cached()
    async total() {}
  }

  async function start() {
    const app = await startRoute('express', [OutputCache()], () => products.find(1), {
      providers: [Products, Basket],
    });
    const products: Products = app.nest.get(Products);
    return { ...app, products };
  }

  it('caches for each application, and gives its tags to the route', async () => {
    const [app, other] = [await start(), await start()];
    await Promise.all([app.products.find(1), app.get('/r'), other.products.find(1)]);
    expect([app.products.runs, other.products.runs]).toEqual([1, 1]);
    await app.eviction.evictByTag('product:1');
    expect((await app.get('/r')).json()).toEqual({ id: 1, run: 2 });
  });

  class Tenant {
    constructor(readonly name: string) {}
    @Cached()
    async greet() {
      return this.name;
    }
  }
  const startWith = (providers) => startRoute('express', [], () => 0, { providers });

  it('tells the providers of one class apart, on every node alike', async () => {
    const store = memoryStore();
    const startNode = (suffix: string) =>
      startRoute('express', [], () => 0, {
        cache: { store },
        providers: [
          ...['a', 'b'].map((name) => ({ provide: name, useValue: new Tenant(name + suffix) })),
          { provide: 'alias', useExisting: 'a' },
        ],
      });
    for (const { nest } of [await startNode('1'), await startNode('2')]) {
      const greetings = ['a', 'b', 'alias'].map((token) => nest.get(token).greet());
      expect(await Promise.all(greetings)).toEqual(['a1', 'b1', 'a1']);
    }
  });

  it('tells the classes of one mixin apart', async () => {
    const named = (name: string) => {
      class Named {
        @Cached()
        async greet() {
          return name;
        }
      }
      return Named;
    };
    const types = [named('a'), named('b')];
    const { nest } = await startWith(types);
    expect([await nest.get(types[0]).greet(), await nest.get(types[1]).greet()]).toEqual([
      'a',
      'b',
    ]);
  });

  it('tells an override from the method that it calls', async () => {
    class Loud extends Tenant {
      @Cached()
      override async greet() {
        return `${await super.greet()}!`;
      }
      quiet() {
        return super.greet();
      }
    }
    const loud = new Loud('a');
    await startWith([{ provide: Loud, useValue: loud }]);
    expect([await loud.quiet(), await loud.greet()]).toEqual(['a', 'a!']);
  });

  it('tells static methods apart', async () => {
    class Prices {
      @Cached()
      static async all() {
        return this.name;
      }
    }
    class Rates extends Prices {}
    await startWith([]);
    expect([await Prices.all(), await Rates.all()]).toEqual(['Prices', 'Rates']);
  });

  it('shares nothing between instances that are no singletons', async () => {
    let made = 0;
    const useFactory = () => new Tenant(String(made++));
    const { nest } = await startWith([
      { provide: 'each request', useFactory, scope: Scope.REQUEST },
      { provide: 'each use', useFactory, scope: Scope.TRANSIENT },
    ]);
    for (const _ of 'ab') {
      const tenants = [await nest.resolve('each request'), await nest.resolve('each use')];
      for (const tenant of [...tenants, useFactory()])
        expect(await tenant.greet()).toBe(tenant.name);
    }
  });

  it('works while Nest starts', async () => {
    const { nest } = await startWith([
      Products,
      { provide: 'first', inject: [Products], useFactory: (products) => products.search() },
    ]);
    expect(nest.get('first')).toBe(1);
  });

  it('tells all different arguments apart', async () => {
    const { products } = await start();
    const calls = [
      [],
      [1],
      ['1'],
      [1n],
      [null],
      [undefined],
      [NaN],
      [[1, 2]],
      [1, 2],
      ['1,2'],
      [{ a: 1 }],
      [{ a: '1' }],
      [new Date(1)],
      [{ a: 1, b: 1 }],
      [{ b: 1, a: 1 }],
    ];
    for (const _ of 'ab')
      for (const [index, args] of calls.entries())
        expect(await products.search(...args)).toBe(index + 1);
  });

  it('needs a key for what is not plain data, and in a request-scoped provider', async () => {
    const { products, nest } = await start();
    const url = new URL('https://shop.test');
    await expect(products.search({ url })).rejects.toThrow(
      /Products.search: "key".*arguments.0.url is not plain data/,
    );
    expect([await products.fetch(url), await products.fetch(url)]).toEqual([1, 1]);
    await expect((await nest.resolve(Basket)).total()).rejects.toThrow(/"key".*request-scoped/);
  });

  it('only calls the method where there is no application', async () => {
    const products = new Products();
    expect([await products.search(), await products.search()]).toEqual([1, 2]);
  });
});
