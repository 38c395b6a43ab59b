import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Inject, Injectable, Module, ValidationPipe, VersioningType } from '@nestjs/common';
import type { ExecutionContext } from '@nestjs/common';
import { CacheDashboardModule } from 'nestjs-output-cache/observability';
import type { Browser } from 'playwright-core';
import { map } from 'rxjs';
import { adapters } from '../support/app.js';
import type { Adapter } from '../support/app.js';
import { describeWithBrowser, launchBrowser } from '../support/browser.js';
import { BODY, MARKUP, failingStore, letIn, observedApp } from './observed-app.js';

const OWN = { 'x-cache-dashboard': '1' };
const PAGE = '/api/admin/cache';
const ITEM = '/api/v1/items/1';

/** With all the global settings that could get in the dashboard's way. */
async function start(adapter: Adapter, store = failingStore()) {
  const app = await observedApp(adapter, {
    cache: {
      store,
      compression: true,
      gateway: true,
      outputCache: { everyRoute: true, defaults: { authenticated: 'shared' } },
      responseCache: { everyRoute: true, defaults: { duration: 60 } },
      validation: { everyRoute: true, defaults: { required: true } },
    },
    imports: [CacheDashboardModule.register({ path: '/admin/cache', guards: [letIn] })],
    setup: (nest) => {
      nest.setGlobalPrefix('api');
      nest.enableVersioning({ type: VersioningType.URI, defaultVersion: '1' });
      nest.enableCors({ origin: true, credentials: true });
      nest.useGlobalPipes(new ValidationPipe({ forbidNonWhitelisted: true, whitelist: true }));
      nest.useGlobalInterceptors({
        intercept: (_: unknown, next: any) => next.handle().pipe(map((data) => ({ data }))),
      });
    },
  });
  await app.get(ITEM);
  const evict = (query: string, headers: object = OWN) =>
    app.send('POST', `${PAGE}/evict?${query}`, { headers: { ...headers } });
  return { ...app, evict, isCached: async () => (await app.get(ITEM)).hit };
}

describe.each(adapters)('the dashboard on %s', (adapter) => {
  it('is never cached, counted or wrapped, and shows no body', async () => {
    const app = await start(adapter);
    for (const hits of [0, 1]) {
      const [page, stats] = [await app.get(PAGE), await app.get(`${PAGE}/stats`, OWN)];
      expect(page.text).toMatch(/^<!doctype html>/);
      expect(page.headers['content-security-policy']).toMatch(
        /^default-src 'none'; script-src 'sha/,
      );
      for (const reply of [page, stats]) {
        expect([reply.status, reply.headers['cache-control']]).toEqual([200, 'no-store']);
        expect(reply.hit).toBe(false);
      }
      expect(stats.text).not.toContain(BODY);
      expect(stats.text).not.toContain('admin');
      expect(stats.json().routes[0]).toMatchObject({
        label: 'GET /api/items/:id',
        layers: expect.arrayContaining([expect.objectContaining({ layer: 'output', misses: 1 })]),
        policies: expect.arrayContaining([
          {
            name: 'outputCache',
            options: expect.objectContaining({ duration: 30, when: '(function)' }),
          },
        ]),
      });
      expect(stats.json().routes[0].layers.at(-1).hits).toBe(hits);
      await app.get(ITEM);
    }
  });

  it('evicts by tag and by path, and names a bad request', async () => {
    const app = await start(adapter);
    for (const query of ['', 'tag=', 'path=items', 'all=1', 'tag=a&tag=b']) {
      expect((await app.evict(query)).status).toBe(400);
    }
    expect(await app.isCached()).toBe(true);
    for (const query of [`tag=${encodeURIComponent(MARKUP)}`, `path=${ITEM}`]) {
      expect((await app.evict(query)).status).toBe(200);
      expect(await app.isCached()).toBe(false);
    }
  });

  it('refuses calls from other sites', async () => {
    const app = await start(adapter);
    const foreign = [
      {},
      { ...OWN, 'sec-fetch-site': 'cross-site' },
      { ...OWN, 'sec-fetch-site': 'same-site' },
      { ...OWN, origin: 'http://other.example' },
      { ...OWN, origin: 'null' },
    ];
    for (const headers of foreign) {
      expect((await app.evict(`path=${ITEM}`, headers)).status).toBe(403);
      expect((await app.get(`${PAGE}/stats`, headers)).status).toBe(403);
    }
    expect((await app.get(`${PAGE}/evict?path=${ITEM}`, OWN)).status).toBe(404);
    expect(await app.isCached()).toBe(true);
    const own = { ...OWN, origin: `http://127.0.0.1:${app.port}` };
    expect((await app.evict(`path=${ITEM}`, own)).status).toBe(200);
  });

  it('puts its guards, with what they inject, before every route', async () => {
    @Module({ providers: [{ provide: 'KEY', useValue: 'open' }], exports: ['KEY'] })
    class KeyModule {}
    @Injectable()
    class KeyGuard {
      constructor(@Inject('KEY') private readonly key: string) {}
      canActivate(context: ExecutionContext) {
        return context.switchToHttp().getRequest().headers.key === this.key;
      }
    }
    const dashboard = CacheDashboardModule.register({ guards: [KeyGuard], imports: [KeyModule] });
    const app = await observedApp(adapter, { imports: [dashboard] });
    for (const route of ['GET /cache', 'GET /cache/stats', 'POST /cache/evict?tag=a']) {
      const [method, path] = route.split(' ');
      const statusWith = async (key: string) =>
        (await app.send(method, path, { headers: { ...OWN, key } })).status;
      expect([await statusWith('open'), await statusWith('wrong')]).toEqual([200, 403]);
    }
  });
});

describe('CacheDashboardModule.register', () => {
  it.each([undefined, {}, { guards: [] }, { guards: [undefined] }, { guards: [class {}] }])(
    'refuses %j for want of a guard',
    (options: any) => {
      expect(() => CacheDashboardModule.register(options)).toThrow('at least one guard');
    },
  );

  it.each(['', '/', ':id', 'a/*'])('refuses the path %j', (path) => {
    expect(() => CacheDashboardModule.register({ path, guards: [letIn] })).toThrow('"path" must');
  });
});

describeWithBrowser('the dashboard in Chromium', () => {
  let browser: Browser;
  beforeAll(async () => void (browser = await launchBrowser()), 90_000);
  afterAll(() => browser.close());
  afterEach(() => Promise.all(browser.contexts().map((context) => context.close())));

  async function visit(port: number, path: string) {
    const page = await browser.newPage();
    const problems: string[] = [];
    page.on('pageerror', (error) => problems.push(error.message));
    page.on('console', (line) => line.type() === 'error' && problems.push(line.text()));
    await page.goto(`http://127.0.0.1:${port}${path}`);
    const shows = (selector: string, hasText: string) =>
      page.locator(selector, { hasText }).waitFor();
    const evict = async (label: string, value: string) => {
      await page.getByLabel(label, { exact: true }).fill(value);
      await page.keyboard.press('Enter');
    };
    return { page, problems, shows, evict };
  }

  it('draws live figures, and keeps a tag with markup as text', async () => {
    const app = await start('express');
    const { page, problems, shows, evict } = await visit(app.port, `${PAGE}/`);
    await shows('header', "this node's alone");
    await shows('#routes', `tags=[${MARKUP}]`);
    await app.get(ITEM);
    await shows('#legend', 'Output 100.0% of 1');
    expect(await page.getAttribute('#line-output', 'd')).toMatch(/^M[\d.]+ 0h0$/);
    await app.get('/api/v1/cookie');
    await shows('#routes', 'set-cookie: 1');

    await evict('Tag', MARKUP);
    await shows('#outcome', `Evicted tag ${MARKUP}`);
    expect(await app.isCached()).toBe(false);
    await evict('Path', ITEM);
    await shows('#outcome', `Evicted path ${ITEM}`);
    expect(await app.isCached()).toBe(false);
    expect(await page.locator('img').count()).toBe(0);
    expect(await page.title()).toBe('Cache dashboard');
    expect(problems).toEqual([]);
  });

  it('shows a failing store, a failed eviction and a lost server', async () => {
    const store = failingStore();
    const app = await start('fastify', store);
    const { shows, evict } = await visit(app.port, PAGE);
    await shows('#store', 'closed, in use');
    store.isDown = true;
    await evict('Tag', 'any');
    await shows('#outcome.bad', 'did not confirm the eviction');
    await shows('#store', 'open, bypassed');
    await shows('#store', MARKUP);
    await app.close();
    await shows('#problem', 'The figures are out of date');
  });

  it('cannot be used by a page of another origin, though CORS allows it', async () => {
    const app = await start('express');
    const other = createServer((_, response) => response.end('Another site')).unref();
    await once(other.listen(0, '127.0.0.1'), 'listening');
    const { page } = await visit((other.address() as AddressInfo).port, '/');
    other.close();
    const url = `http://127.0.0.1:${app.port}${PAGE}/evict?path=${ITEM}`;
    const call = `fetch('${url}', { method: 'POST', headers: ${JSON.stringify(OWN)} })`;
    expect(await page.evaluate(`${call}.then((response) => response.status)`)).toBe(403);
    expect(await app.isCached()).toBe(true);
  });
});
