import { Controller, Get } from '@nestjs/common';
import { OutputCache, ResponseCache } from 'nestjs-output-cache';
import { CacheStatsService, ObservabilityModule } from 'nestjs-output-cache/observability';
import { adapters } from '../support/app.js';
import { startCached, startRoute, times } from '../support/routes.js';
import { latch } from '../support/timing.js';

describe.each(adapters)('verify on %s', (adapter) => {
  async function start(handle, gateway = false) {
    const cache = { gateway, outputCache: { verify: 1 } };
    const app = await startRoute(adapter, [OutputCache({ gateway, tags: ['t'] })], handle, {
      cache,
      imports: [ObservabilityModule],
    });
    return { ...app, findings: () => app.nest.get(CacheStatsService).verification() };
  }

  it.each([false, true])(
    'finds a header that the route does not vary by; gateway: %s',
    async (gateway) => {
      const app = await start(
        ({ request }) => ({ id: 1, items: [{ text: request.headers['accept-language'] }] }),
        gateway,
      );
      for (const path of ['/r/1', '/r/2'])
        for (const language of ['secret-a', 'secret-b'])
          await app.get(path, { 'accept-language': language });
      expect(await app.findings()).toEqual({
        checked: 2,
        differences: [{ route: 'ALL /r, /r/:id', field: 'items[0].text', count: 2 }],
      });
      expect(app.logs).toEqual([expect.stringMatching(/^ALL \/r.*items\[0\]\.text(?!.*secret)/)]);
      expect((await app.get('/r/1')).hit).toBe(false);
    },
  );

  it('finds data that has changed with no eviction, and none that has had one', async () => {
    let price = 1;
    const app = await start(() => ({ price }));
    for (const _ of 'ab') await app.get('/r');
    expect(await app.findings()).toEqual({ checked: 1, differences: [] });
    price = 2;
    await app.get('/r');
    await app.eviction.evictByTag('t');
    expect((await app.findings()).differences).toEqual([]);
    await app.get('/r');
    price = 3;
    await app.get('/r');
    expect((await app.findings()).differences).toMatchObject([{ field: 'price' }]);
  });

  it("checks the gateway's hits on a route that only sends headers", async () => {
    let price = 1;
    @Controller()
    class Prices {
      @Get()
      @ResponseCache({ duration: 60 })
      read() {
        return { price };
      }
    }
    const cache = { gateway: true, outputCache: { verify: 1 } };
    const app = await startCached(adapter, [Prices], { cache, imports: [ObservabilityModule] });
    await app.get('/');
    price = 2;
    await app.get('/');
    const { differences } = await app.nest.get(CacheStatsService).verification();
    expect(differences).toMatchObject([{ field: 'price' }]);
    expect((await app.get('/')).json()).toEqual({ price: 2 });
  });

  it('repeats a request with its Content-Language', async () => {
    const app = await start(({ request }) => ({ in: request.headers['content-language'] }));
    for (const _ of 'ab') await app.get('/r', { 'content-language': 'de' });
    expect(await app.findings()).toEqual({ checked: 1, differences: [] });
  });

  it('keeps no client waiting, and runs a bounded number at once', async () => {
    const gate = latch();
    const app = await start(({ run }) => (run === 1 ? 'same' : gate.opened.then(() => 'same')));
    await app.get('/r');
    await Promise.all(times(40, () => app.get('/r')));
    gate.open();
    expect((await app.findings()).checked).toBe(8);
  });
});
