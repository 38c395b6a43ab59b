import compression from 'compression';
import { CacheModule, HttpCacheValidation, OutputCache } from 'nestjs-output-cache';
import { once } from 'node:events';
import { promisify } from 'node:util';
import { createGunzip, gunzipSync } from 'node:zlib';
import { Subject } from 'rxjs';
import { adapters } from '../support/app.js';
import type { TestApp } from '../support/app.js';
import { latch, until } from '../support/timing.js';
import { CSV, NDJSON, endlessSource, streamFrom } from './streaming-app.js';

const GZIP = { 'accept-encoding': 'gzip' };
const ROWS = Array.from({ length: 20_000 }, (_, id) => ({ id }));

async function expectRowsAtOnce(app: TestApp, rows: Subject<number>) {
  const opening = app.open('/', { headers: { ...NDJSON, ...GZIP } });
  await until(() => rows.observed);
  rows.next(0);
  const body = (await opening).pipe(createGunzip());
  for (let row = 0; row < 3; row++) {
    if (row > 0) rows.next(row);
    expect(String(await once(body, 'data'))).toBe(`${row}\n`);
  }
  rows.complete();
  await once(body, 'end');
}

describe.each(adapters)('streaming with the other features on %s', (adapter) => {
  const compressed = () => ({ imports: [CacheModule.forRoot({ compression: true })] });
  const cached = (maxBodySize = '1mb') => ({
    imports: [CacheModule.forRoot({ compression: true, outputCache: { maxBodySize } })],
    above: [OutputCache()],
  });

  it('flushes each row through the compressor, also under an ETag', async () => {
    const rows = new Subject<number>();
    const route = { ...compressed(), below: [HttpCacheValidation()] };
    await expectRowsAtOnce(await streamFrom(adapter, () => rows, route), rows);
  });

  it('pauses a compressed source, and releases it when the client leaves', async () => {
    const warn = jest.spyOn(process, 'emitWarning');
    const { state, rows, paused } = endlessSource();
    const app = await streamFrom(adapter, rows, compressed());
    const response = await app.open('/', { headers: GZIP });
    expect(response.headers['content-encoding']).toBe('gzip');
    await paused();
    const { produced } = state;
    response.on('error', () => undefined).resume();
    await until(() => state.produced > produced + 500);
    response.destroy();
    await until(() => state.released);
    expect([warn.mock.calls, app.logs]).toEqual([[], []]);
    warn.mockRestore();
  });

  it('caches each format on its own, and stores nothing from HEAD', async () => {
    const handler = jest.fn(() => ROWS);
    const app = await streamFrom(adapter, handler, { ...cached(), options: { filename: 'rows' } });
    expect((await app.send('HEAD', '/')).headers.etag).toBeUndefined();
    handler.mockClear();
    for (const headers of [{}, NDJSON, CSV]) {
      const miss = await app.get('/', headers);
      const hit = await app.get('/', { ...headers, ...GZIP });
      expect([miss.hit, hit.hit]).toEqual([false, true]);
      expect(miss.text.slice(-20)).toContain('19999');
      expect(gunzipSync(hit.body).toString()).toBe(miss.text);
      for (const name of ['content-type', 'content-disposition']) {
        expect(hit.headers[name]).toBe(miss.headers[name]);
      }
    }
    expect(handler).toHaveBeenCalledTimes(3);
  });

  it('sends a stream over the size limit whole, and does not keep it', async () => {
    const app = await streamFrom(adapter, () => ROWS, cached('100kb'));
    for (const reply of [await app.get('/'), await app.get('/')]) {
      expect([reply.hit, reply.text]).toEqual([false, JSON.stringify(ROWS)]);
    }
  });

  it('does not keep a stream that failed', async () => {
    let fails = true;
    const source = function* () {
      yield 1;
      if (fails) throw new Error('late');
    };
    const app = await streamFrom(adapter, source, cached());
    await expect(app.get('/', { ...NDJSON, ...GZIP })).rejects.toThrow();
    fails = false;
    expect(await app.get('/', NDJSON)).toMatchObject({ hit: false, text: '1\n' });
  });

  it('does not keep a stream that its source cut short on the signal', async () => {
    let runs = 0;
    const stopped = latch();
    const source = async function* (signal: AbortSignal) {
      yield 1;
      if (++runs > 1) {
        yield 2;
        return;
      }
      await once(signal, 'abort');
      stopped.open();
    };
    const app = await streamFrom(adapter, source, cached());
    const response = await app.open('/');
    await until(() => runs === 1);
    response.destroy();
    await stopped.opened;
    expect((await app.get('/')).text).toBe('[1,2]');
  });

  /** Starts two requests, then disconnects the one that runs the handler. */
  async function desertedStream(rowsFirst: number, afterwards?: () => void) {
    const gate = latch();
    const source = jest.fn(async function* (signal: AbortSignal) {
      yield* ROWS.slice(0, rowsFirst);
      await gate.opened;
      signal.throwIfAborted();
      afterwards?.();
      yield* ROWS.slice(rowsFirst);
    });
    const canActivate = jest.fn(() => true);
    const setup = (nest: any) => nest.useGlobalGuards({ canActivate });
    const app = await streamFrom(adapter, source, { ...cached(), setup });
    const server = app.nest.getHttpServer();
    const connections = promisify(server.getConnections.bind(server));
    const first = new AbortController();
    app.send('GET', '/', { headers: GZIP, signal: first.signal }).catch(() => undefined);
    await until(() => source.mock.calls.length === 1);
    const second = app.get('/');
    await until(() => canActivate.mock.calls.length === 2);
    first.abort();
    await until(async () => (await connections()) === 1);
    gate.open();
    return {
      isWhole: (await second).text === JSON.stringify(ROWS),
      runs: source.mock.calls.length,
    };
  }

  it.each([0, 1])('goes on for a waiting request if the client leaves after %i rows', async (n) => {
    expect(await desertedStream(n)).toEqual({ isWhole: true, runs: 1 });
  });

  it('lets the waiting request run the handler if the stream then fails', async () => {
    const failOnce = jest.fn().mockImplementationOnce(() => {
      throw new Error('late');
    });
    expect(await desertedStream(1, failOnce)).toEqual({ isWhole: true, runs: 2 });
  });
});

it("flushes each row through Express's compression middleware", async () => {
  const rows = new Subject<number>();
  const setup = (nest: any) => nest.use(compression({ filter: () => true }));
  await expectRowsAtOnce(await streamFrom('express', () => rows, { setup }), rows);
});
