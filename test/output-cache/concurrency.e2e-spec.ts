import { Readable } from 'node:stream';
import { Controller, Get, NotFoundException, Res, StreamableFile, UseGuards } from '@nestjs/common';
import { OutputCache } from 'nestjs-output-cache';
import { from } from 'rxjs';
import { adapters } from '../support/app.js';
import { startCached, startRoute, times, userGuard } from '../support/routes.js';
import { latch, until, useClock } from '../support/timing.js';

describe.each(adapters)('single flight on %s', (adapter) => {
  it.each([
    [true, 200, 1],
    [false, 5, 5],
  ])('lock: %s, %d concurrent misses, %d runs', async (lock, requests, runs) => {
    const gate = latch();
    const app = await startRoute(adapter, [OutputCache({ lock })], () =>
      gate.opened.then(() => 'body'),
    );
    const replies = times(requests, () => app.get('/r'));
    await until(() => app.arrivals() === requests);
    gate.open();
    expect((await Promise.all(replies)).map(({ text }) => text)).toEqual(
      times(requests, () => 'body'),
    );
    expect(app.runs()).toBe(runs);
  });

  it.each(['disconnects', 'disconnects from an Observable', 'throws', 'hangs', 'sets a cookie'])(
    'the first one %s',
    async (fault) => {
      const gate = latch();
      const lockTimeout = fault === 'hangs' ? '200ms' : '1m';
      const first = async (setHeader) => {
        await gate.opened;
        if (fault === 'hangs') await latch().opened;
        if (fault === 'throws') throw new Error('boom');
        if (fault === 'sets a cookie') setHeader('Set-Cookie', 'sid=first');
        return 'body';
      };
      const app = await startRoute(
        adapter,
        [OutputCache({ lockTimeout })],
        ({ run, setHeader }) => {
          if (run > 1) return 'body';
          return fault.endsWith('Observable') ? from(first(setHeader)) : first(setHeader);
        },
      );
      const client = new AbortController();
      const leader = app.send('GET', '/r', { signal: client.signal }).catch(() => undefined);
      await until(() => app.runs() === 1);
      const followers = times(20, () => app.get('/r'));
      await until(() => app.arrivals() === 21);
      if (fault.startsWith('disconnects')) {
        client.abort();
        await leader;
      }
      gate.open();
      for (const { status, text, headers } of await Promise.all(followers)) {
        expect([status, text, headers['set-cookie']]).toEqual([200, 'body', undefined]);
      }
      if (fault === 'throws' || fault.startsWith('disconnects'))
        expect(app.runs()).toBeLessThanOrEqual(2);
    },
  );

  it('followers of a response that varies each get their own', async () => {
    const gate = latch();
    const app = await startRoute(adapter, [OutputCache()], async ({ request, setHeader }) => {
      await gate.opened;
      setHeader('Vary', 'X-L');
      return request.headers['x-l'];
    });
    const languages = times(30, (index) => ['en', 'fr'][index % 2]);
    const replies = languages.map((language) => app.get('/r', { 'x-l': language }));
    await until(() => app.arrivals() === 30);
    gate.open();
    expect([(await Promise.all(replies)).map(({ text }) => text), app.runs()]).toEqual([
      languages,
      2,
    ]);
  });
});

describe.each(adapters)('bodies that are not whole on %s', (adapter) => {
  it('are not stored', async () => {
    let runs = 0;
    let gate = latch();
    async function* failing() {
      yield 'first half';
      await gate.opened;
      throw new Error('source lost');
    }
    @Controller()
    @OutputCache()
    class Cut {
      @Get('file') file() {
        runs++;
        return new StreamableFile(Readable.from(failing(), { objectMode: false }));
      }
      @Get('throws') async throws(@Res() response) {
        runs++;
        for await (const chunk of failing()) (response.raw ?? response).write(chunk);
      }
      @Get('destroyed') async destroyed(@Res() response) {
        await this.throws(response).catch(() => (response.raw ?? response).destroy());
      }
      @Get('short') async short(@Res() response) {
        (response.raw ?? response).setHeader('Content-Length', 100);
        await this.throws(response).catch(() => (response.raw ?? response).end());
      }
    }
    const app = await startCached(adapter, [Cut]);
    for (const [index, path] of ['/file', '/throws', '/destroyed', '/short']
      .flatMap((each) => [each, each])
      .entries()) {
      gate = latch();
      const response = await app.open(path);
      gate.open();
      await new Promise((resolve) => response.on('error', resolve).on('close', resolve).resume());
      expect([path, runs]).toEqual([path, index + 1]);
    }
  });

  it.each(['whole', 'streamed'])(
    'a %s body over maxBodySize arrives and is not stored',
    async (how) => {
      const chunks = times(50, (index) => Buffer.alloc(1000, index));
      const body = () =>
        new StreamableFile(
          (how === 'whole' ? Buffer.concat(chunks) : Readable.from(chunks)) as any,
        );
      const app = await startRoute(adapter, [OutputCache()], body, {
        cache: { outputCache: { maxBodySize: '10kb' } },
      });
      for (const runs of [1, 2]) {
        expect([(await app.get('/r')).body.equals(Buffer.concat(chunks)), app.runs()]).toEqual([
          true,
          runs,
        ]);
      }
    },
  );

  it('an error status is stored only if it is listed', async () => {
    const missing = () => Promise.reject(new NotFoundException());
    for (const [statuses, runs] of [
      [undefined, 2],
      [[404], 1],
    ] as const) {
      const app = await startRoute(adapter, [OutputCache({ statuses })], missing);
      const replies = [await app.get('/r'), await app.get('/r')];
      expect([replies[1]!.status, replies[1]!.text, app.runs()]).toEqual([
        404,
        replies[0]!.text,
        runs,
      ]);
    }
  });
});

describe.each(adapters)('stale windows on %s', (adapter) => {
  const advance = useClock();
  const failAfterFirst = ({ run, setHeader }) => {
    if (run === 1) return { run };
    setHeader('X-Failed', 'yes');
    throw new Error('down');
  };

  it('ten requests get ten immediate replies and cause one refresh', async () => {
    const gate = latch();
    const app = await startRoute(
      adapter,
      [OutputCache({ staleWhileRevalidate: 60 })],
      async ({ run, setHeader }) => {
        if (run > 1) await gate.opened;
        setHeader('X-Run', `${run}`);
        return { run };
      },
    );
    await app.get('/r');
    advance(61);
    for (const reply of await Promise.all(times(10, () => app.get('/r')))) {
      expect([reply.text, reply.cacheStatus]).toEqual([
        '{"run":1}',
        'nestjs-output-cache; hit; detail=stale-while-revalidate',
      ]);
    }
    gate.open();
    await until(async () => (await app.get('/r')).headers['x-run'] === '2');
    expect([app.runs(), app.logs]).toEqual([2, []]);
  });

  it("a refresh runs as its caller, with the caller's address", async () => {
    const options = { staleWhileRevalidate: 60, authenticated: 'per-user' } as const;
    const app = await startRoute(
      adapter,
      [OutputCache(options), UseGuards(userGuard)],
      ({ run, request }) => [run, request.user.id, request.ip].join(),
    );
    const asAda = async () => (await app.get('/r', { 'x-api-key': 'ada' })).text;
    await asAda();
    advance(61);
    await until(async () => (await asAda()) === '2,ada,127.0.0.1');
    expect((await app.get('/r', { 'x-api-key': 'bob' })).text).toBe('3,bob,127.0.0.1');
  });

  it('a refresh that throws leaves the entry stale until the window ends', async () => {
    const app = await startRoute(
      adapter,
      [OutputCache({ staleWhileRevalidate: 60 })],
      failAfterFirst,
    );
    await app.get('/r');
    advance(61);
    await until(async () => (expect((await app.get('/r')).text).toBe('{"run":1}'), app.runs() > 2));
    advance(60);
    expect((await app.get('/r')).status).toBe(500);
  });

  it('stale-if-error stands in for a 5xx until the window ends', async () => {
    const app = await startRoute(adapter, [OutputCache({ staleIfError: 60 })], failAfterFirst);
    await app.get('/r');
    advance(61);
    const { status, text, cacheStatus, headers } = await app.get('/r');
    expect([status, text, headers['x-failed']]).toEqual([200, '{"run":1}', undefined]);
    expect([cacheStatus, app.logs.join()]).toEqual([
      'nestjs-output-cache; hit; detail=stale-if-error',
      expect.stringContaining('down'),
    ]);
    advance(60);
    expect((await app.get('/r')).status).toBe(500);
  });

  it.each(['before', 'during'])(
    'an entry evicted %s the failing run is not served',
    async (when) => {
      const options = {
        staleIfError: 60,
        staleWhileRevalidate: when === 'before' ? 60 : 0,
        tags: ['t'],
      };
      const app = await startRoute(adapter, [OutputCache(options)], async (call) => {
        if (call.run > 1 && when === 'during') await app.eviction.evictByTag('t');
        return failAfterFirst(call);
      });
      await app.get('/r');
      advance(61);
      if (when === 'before') await app.eviction.evictByTag('t');
      expect((await app.get('/r')).status).toBe(500);
    },
  );
});
