import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, Module } from '@nestjs/common';
import { SpanKind, SpanStatusCode, context, metrics, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { CacheEvictionService } from 'nestjs-output-cache';
import {
  CacheDashboardModule,
  CacheStatsService,
  ObservabilityModule,
} from 'nestjs-output-cache/observability';
import type { ObservabilityOptions } from 'nestjs-output-cache/observability';
import { adapters, startApp } from '../support/app.js';
import type { Adapter } from '../support/app.js';
import { send } from '../support/http-client.js';
import { latch, until, useClock } from '../support/timing.js';
import { BODY, failingStore, letIn, observedApp } from './observed-app.js';

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;
const ITEM = 'GET /items/:id';

const start = (adapter: Adapter, options?: ObservabilityOptions) =>
  observedApp(adapter, { imports: [ObservabilityModule.forRoot(options)] });

const slowRequests = (logs: string[]) =>
  logs.filter((line) => line.includes('Slow request')).map((line) => JSON.parse(line));

function recordSpans() {
  const exporter = new InMemorySpanExporter();
  const spanProcessors = [new SimpleSpanProcessor(exporter)];
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors }));
  return async (count: number) => {
    await until(() => exporter.getFinishedSpans().length >= count);
    return exporter.getFinishedSpans();
  };
}

afterEach(() => [trace, context, metrics].forEach((api) => api.disable()));

describe.each(adapters)('observability on %s', (adapter) => {
  const advance = useClock();

  it('counts by route pattern, and leaves out background refreshes', async () => {
    const app = await start(adapter);
    app.handler.work = () => sleep(20);
    for (const path of ['/items/1', '/items/1', '/items/2', '/cookie']) await app.get(path);
    await app.get('/items/1', { authorization: 'Bearer ann' });
    advance(31);
    await app.get('/items/1');
    await until(() => app.handler.runs === 5);

    const [item, cookie, ...others] = app.stats.routes();
    expect(item).toEqual({
      route: ITEM,
      layer: 'output',
      hits: 1,
      stale: 1,
      misses: 2,
      bypasses: { credentials: 1 },
      coalesced: 0,
      bytesSaved: 2 * BODY.length,
      secondsSaved: expect.any(Number),
    });
    expect(item.secondsSaved).toBeGreaterThan(0.03);
    expect(cookie).toMatchObject({ route: 'GET /cookie', bypasses: { 'set-cookie': 1 } });
    expect(others).toEqual([]);
  });

  it('counts requests that waited for another', async () => {
    let arrived = 0;
    const app = await observedApp(adapter, {
      imports: [ObservabilityModule],
      setup: (nest) => nest.useGlobalGuards({ canActivate: () => ++arrived > 0 }),
    });
    app.handler.work = () => until(() => arrived === 3).then(() => sleep(0));
    await Promise.all([1, 2, 3].map(() => app.get('/items/1')));
    expect(app.stats.routes()).toMatchObject([{ misses: 1, hits: 2, coalesced: 2 }]);
  });

  it('gives each request a fresh id, hits and errors too', async () => {
    const app = await start(adapter);
    const ids = new Set<unknown>();
    for (const path of ['/items/1', '/items/1', '/nowhere', '/broken']) {
      const { headers } = await app.get(path);
      expect(headers['x-request-id']).toMatch(UUID);
      ids.add(headers['x-request-id']);
    }
    expect(ids.size).toBe(4);
  });

  it('counts and traces gateway hits, and gives each its own id', async () => {
    const spans = recordSpans();
    const cache = { gateway: true };
    const app = await observedApp(adapter, { cache, imports: [ObservabilityModule] });
    const ids: unknown[] = [];
    for (const headers of [{}, {}, { 'x-request-id': 'given' }]) {
      ids.push((await app.get('/public/1', headers)).headers['x-request-id']);
    }
    expect(ids).toEqual([expect.stringMatching(UUID), expect.stringMatching(UUID), 'given']);
    expect(ids[0]).not.toBe(ids[1]);
    const route = 'GET /public/:id';
    expect(app.stats.routes()).toMatchObject([{ route, layer: 'gateway', hits: 2, misses: 1 }]);
    const traced = (await spans(3)).map(({ name, attributes }) => [
      name,
      attributes['cache.gateway.outcome'],
      attributes['request.id'],
    ]);
    expect(traced).toEqual(['miss', 'hit', 'hit'].map((outcome, at) => [route, outcome, ids[at]]));
  });

  it('honours a well-formed id, replaces any other, and shows it to the handler', async () => {
    const app = await start(adapter);
    const idFor = async (given: string | string[]) => {
      const reply = await app.get('/headers', { 'x-request-id': given });
      expect(reply.json()['x-request-id']).toBe(reply.headers['x-request-id']);
      return reply.headers['x-request-id'];
    };
    expect(await idFor('Root=1-67891233-abcdef')).toBe('Root=1-67891233-abcdef');
    for (const bad of ['', 'a b', '"x"', '<b>', 'é', 'a'.repeat(129), ['a', 'b']]) {
      expect(await idFor(bad)).toMatch(UUID);
    }
  });

  it('works for requests that never pass the server', async () => {
    const spans = recordSpans();
    const app = await start(adapter, { slowRequestThreshold: 0 });
    const instance = app.nest.getHttpAdapter().getInstance();
    const wrapper = createServer(instance.routing ?? instance.handle.bind(instance));
    await once(wrapper.listen(0, '127.0.0.1'), 'listening');
    const reply = await send((wrapper.address() as AddressInfo).port, '/items/1');
    wrapper.close();
    expect(reply.headers['x-request-id']).toMatch(UUID);
    expect((await spans(1)).map(({ name }) => name)).toEqual([ITEM]);
    expect(slowRequests(app.logs)).toHaveLength(1);
  });

  it('warns once of a slow request, without its query, and not of an event stream', async () => {
    const app = await start(adapter, { slowRequestThreshold: 0 });
    app.handler.work = () => sleep(20);
    await app.get('/events');
    const { headers, cacheStatus } = await app.get('/items/7?token=secret');
    await until(() => app.logs.length > 0);
    expect(slowRequests(app.logs)).toEqual([
      {
        message: 'Slow request',
        method: 'GET',
        path: '/items/7',
        route: ITEM,
        status: 200,
        completed: true,
        durationMs: expect.any(Number),
        cacheStatus,
        requestId: headers['x-request-id'],
      },
    ]);
  });

  it('warns of a slow request whose client left', async () => {
    const app = await start(adapter, { slowRequestThreshold: 0 });
    const leave = new AbortController();
    const { open, opened } = latch();
    app.handler.work = () => (leave.abort(), opened);
    await expect(app.send('GET', '/items/1', { signal: leave.signal })).rejects.toThrow();
    await until(() => app.logs.length > 0);
    open();
    expect(slowRequests(app.logs)).toMatchObject([{ path: '/items/1', completed: false }]);
  });

  it("makes one span a request, the parent of the handler's spans", async () => {
    const spans = recordSpans();
    const app = await start(adapter);
    app.handler.work = () => trace.getTracer('test').startSpan('query').end();
    await app.get('/items/1');
    const { headers } = await app.get('/items/1');
    await app.get('/cookie');
    await app.get('/broken');
    const [query, miss, hit, , cookie, broken] = await spans(6);
    expect(query.parentSpanContext?.spanId).toBe(miss.spanContext().spanId);
    expect(miss.attributes['cache.output.outcome']).toBe('miss');
    expect(hit).toMatchObject({ name: ITEM, kind: SpanKind.SERVER });
    expect(hit.attributes).toMatchObject({
      'http.route': '/items/:id',
      'http.response.status_code': 200,
      'cache.output.outcome': 'hit',
      'request.id': headers['x-request-id'],
    });
    expect(cookie.attributes['cache.output.reason']).toBe('set-cookie');
    expect(broken).toMatchObject({ name: 'GET', status: { code: SpanStatusCode.ERROR } });
  });
});

describe('observability', () => {
  const dashboard = CacheDashboardModule.register({ guards: [letIn] });

  it.each([
    ['a bare import', [ObservabilityModule]],
    ['the dashboard alone', [dashboard]],
    ['all of them', [ObservabilityModule, dashboard, ObservabilityModule.forRoot()]],
  ])('lets any module inject the statistics, counted once, with %s', async (_, imports) => {
    @Injectable()
    class Health {
      constructor(readonly stats: CacheStatsService) {}
    }
    @Module({ providers: [Health] })
    class HealthModule {}

    const app = await observedApp('express', { imports: [...imports, HealthModule] });
    await app.get('/items/1');
    await app.get('/items/1');
    expect(app.nest.get(Health).stats.routes()).toMatchObject([{ hits: 1, misses: 1 }]);
  });

  it("reports the store's size, errors and breaker", async () => {
    const store = failingStore();
    const app = await observedApp('express', { cache: { store }, imports: [ObservabilityModule] });
    await app.get('/items/1');
    expect(await app.stats.store()).toMatchObject({ breaker: 'closed', errors: 0, entries: 1 });
    store.isDown = true;
    await expect(app.nest.get(CacheEvictionService).evictByTag('a')).rejects.toThrow();
    await app.get('/items/1');
    expect(await app.stats.store()).toMatchObject({
      name: 'failing',
      breaker: 'open',
      pendingEvictions: 1,
      lastError: expect.stringContaining('No answer'),
    });
    expect(app.stats.routes()).toMatchObject([{ bypasses: { 'store-unavailable': 1 } }]);
  });

  it('exports metrics through the SDK until the application closes', async () => {
    const reader = new (class extends MetricReader {
      protected async onForceFlush() {}
      protected async onShutdown() {}
    })();
    metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
    const app = await start('express');
    for (const path of ['/items/1', '/items/1', '/items/1', '/cookie']) await app.get(path);

    const { resourceMetrics, errors } = await reader.collect();
    const points = resourceMetrics.scopeMetrics[0].metrics.flatMap(({ descriptor, dataPoints }) =>
      dataPoints.map(({ attributes, value }) => [descriptor.name, attributes, value]),
    );
    const item = { 'cache.route': ITEM, 'cache.layer': 'output' };
    const bypass = { 'cache.outcome': 'bypass', 'cache.reason': 'set-cookie' };
    expect(errors).toEqual([]);
    expect(points).toEqual(
      expect.arrayContaining([
        ['cache.requests', { ...item, 'cache.outcome': 'hit' }, 2],
        ['cache.requests', { ...item, 'cache.outcome': 'miss' }, 1],
        ['cache.requests', { ...item, 'cache.route': 'GET /cookie', ...bypass }, 1],
        ['cache.saved.size', item, 2 * BODY.length],
        ['cache.store.entries', { 'cache.store': 'memory' }, 1],
        ['cache.store.breaker.open', { 'cache.store': 'memory' }, 0],
      ]),
    );
    await app.close();
    const reads = jest.spyOn(app.stats, 'store');
    await reader.collect();
    expect(reads).not.toHaveBeenCalled();
  });

  it('nests its span in that of the HTTP instrumentation', async () => {
    const spans = recordSpans();
    const app = await start('express');
    const server = app.nest.getHttpServer();
    const emit = server.emit.bind(server);
    const outer = trace.getTracer('http').startSpan('outer');
    server.emit = (...args: unknown[]) =>
      context.with(trace.setSpan(context.active(), outer), () => emit(...args));
    await app.get('/items/1');
    const [span] = await spans(1);
    expect(span.kind).toBe(SpanKind.INTERNAL);
    expect(span.parentSpanContext?.spanId).toBe(outer.spanContext().spanId);
  });

  it('switches each part off, also beside a bare import', async () => {
    const spans = recordSpans();
    const off = { requestId: false, slowRequestThreshold: false, tracing: false } as const;
    const imports = [ObservabilityModule, ObservabilityModule.forRoot(off)];
    const app = await observedApp('express', { imports });
    app.handler.work = () => sleep(510);
    expect((await app.get('/items/1')).headers['x-request-id']).toBeUndefined();
    await app.close();
    expect(await spans(0)).toEqual([]);
    expect(app.logs).toEqual([]);
  });

  it('warns after 500 ms by default', async () => {
    const app = await start('express');
    app.handler.work = () => sleep(510);
    await app.get('/items/1');
    await until(() => app.logs.length > 0);
    expect(slowRequests(app.logs)[0].durationMs).toBeGreaterThanOrEqual(500);
  });

  it('takes another header for the id, and is silent under the threshold', async () => {
    const app = await start('express', {
      requestId: { header: 'X-Ref' },
      slowRequestThreshold: 60,
    });
    await app.get('/items/1', { 'x-ref': 'first' });
    const { headers, hit } = await app.get('/items/1', { 'x-ref': 'second' });
    expect([hit, headers['x-ref'], headers['x-request-id']]).toEqual([true, 'second', undefined]);
    expect(app.logs).toEqual([]);
  });

  it('names a bad option', () => {
    expect(() => ObservabilityModule.forRoot({ slowRequestThreshold: 'soon' })).toThrow(
      /"slowRequestThreshold" must be a number of seconds.*'soon'/,
    );
    expect(() => ObservabilityModule.forRoot({ requestId: { header: 'a b' } })).toThrow(
      '"requestId.header" must be a header name',
    );
  });

  it.each([ObservabilityModule, dashboard])('says so if CacheModule is missing', async (module) => {
    await expect(startApp('express', { imports: [module] })).rejects.toThrow(
      'need CacheModule.forRoot()',
    );
  });
});
