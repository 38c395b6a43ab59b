import { setImmediate as nextTurn } from 'node:timers/promises';
import { BadRequestException, Controller, Get, Param, Put, Query, Res } from '@nestjs/common';
import fc from 'fast-check';
import { CacheContext, EvictCache, OutputCache } from 'nestjs-output-cache';
import { concatMap } from 'rxjs';
import { adapters } from '../support/app.js';
import { startCached, startRoute } from '../support/routes.js';
import { latch, until, useClock } from '../support/timing.js';

describe.each(adapters)('eviction on %s', (adapter) => {
  const advance = useClock();
  const hits = async (app, ...paths: string[]) =>
    (await Promise.all(paths.map((path) => app.get(path)))).map(({ hit }) => hit);

  it('by tag, by path and of everything', async () => {
    const app = await startRoute(adapter, [OutputCache({ tags: ['all', 'item:{id}'] })]);
    const paths = ['/r/1', '/r/1?page=2', '/r/%31', '/r/2'];
    await hits(app, ...paths);
    for (const [evict, expected] of [
      [() => app.eviction.evictByTag('other', '*', 'item:'), [true, true, true, true]],
      [() => app.eviction.evictByTag('item:1'), [false, false, false, true]],
      [() => app.eviction.evictByPath('/r/1'), [false, false, false, true]],
      [() => app.eviction.evictByTag('other', 'all'), [false, false, false, false]],
      [() => app.eviction.evictAll(), [false, false, false, false]],
    ] as const) {
      await evict();
      expect(await hits(app, ...paths)).toEqual(expected);
    }
    await expect(app.eviction.evictByTag(['all'] as any)).rejects.toThrow(/non-empty strings/);
    await expect(app.eviction.evictByPath('r/1')).rejects.toThrow(/starts with '\/'/);
  });

  it('by any of the paths that share an entry', async () => {
    @Controller('posts')
    class Posts {
      @Get(':id/:slug') @OutputCache({ varyByRoute: ['id'] }) get() {
        return 'post';
      }
    }
    const app = await startCached(adapter, [Posts], {
      setup: (nest) => nest.setGlobalPrefix('api'),
    });
    await hits(app, '/api/posts/1/old', '/api/posts/2/old');
    await app.eviction.evictByPath('/api/posts/1/new');
    expect(await hits(app, '/api/posts/1/old', '/api/posts/2/new')).toEqual([false, true]);
  });

  it('tags add up over defaults, policy, class and method', async () => {
    @Controller()
    @OutputCache({ policy: 'named', tags: ['class'] })
    class Tagged {
      @Get() @OutputCache({ tags: (request) => [`method:${request.url}`] }) get() {
        return 'body';
      }
    }
    const outputCache = {
      defaults: { tags: ['default'] },
      policies: { named: { tags: ['policy'] } },
    };
    const app = await startCached(adapter, [Tagged], { cache: { outputCache } });
    await app.get('/');
    for (const tag of ['default', 'policy', 'class', 'method:/']) {
      await app.eviction.evictByTag(tag);
      expect([...(await hits(app, '/')), ...(await hits(app, '/'))]).toEqual([false, true]);
    }
  });

  it('fences a handler in flight', async () => {
    let data = 'v1';
    const gate = latch();
    const app = await startRoute(
      adapter,
      [OutputCache({ tags: ['t'], lockTimeout: '1m' })],
      async ({ run }) => {
        const read = data;
        if (run === 1) await gate.opened;
        return read;
      },
    );
    const first = app.get('/r');
    await until(() => app.runs() === 1);
    data = 'v2';
    await app.eviction.evictByTag('t');
    expect((await app.get('/r')).text).toBe('v2');
    gate.open();
    expect([(await first).text, (await app.get('/r')).text]).toEqual(['v1', 'v2']);
  });

  it('reaches an entry that was overwritten', async () => {
    const app = await startRoute(adapter, [OutputCache({ tags: ['t'], staleIfError: 600 })]);
    await app.get('/r');
    advance(61);
    expect((await app.get('/r')).cacheStatus).toMatch(/fwd=stale; stored/);
    await app.eviction.evictByTag('t');
    expect((await app.get('/r')).json()).toEqual({ run: 3 });
  });

  it('@EvictCache evicts after a success only, and after an outer interceptor has committed', async () => {
    let data = 'v1';
    let started = latch();
    const gate = latch();
    const commit = async (result) => {
      await app.get('/1');
      data = 'committed';
      return result;
    };
    @Controller(':id')
    @EvictCache({ tags: ['item:{id}'] })
    class Items {
      @Get() @OutputCache({ tags: ['item:{id}'] }) get() {
        return data;
      }
      @Put('throws') throws() {
        throw new BadRequestException();
      }
      @Put('status') status(@Res({ passthrough: true }) response) {
        response.status(400);
      }
      @Put('own') own(@Res() response, @Query('status') status: string) {
        setImmediate(() => response.status(Number(status)).send('done'));
      }
      @Put('unserializable') unserializable() {
        return { size: 1n };
      }
      @Put('deserted') async deserted() {
        started.open();
        await gate.opened;
        data = 'deserted';
      }
      @Put('transaction') transaction() {}
    }
    const transactional = {
      intercept: (context, next) =>
        context.getHandler().name === 'transaction'
          ? next.handle().pipe(concatMap(commit))
          : next.handle(),
    };
    const app = await startCached(adapter, [Items], {
      setup: (nest) => nest.useGlobalInterceptors(transactional),
    });
    await hits(app, '/1', '/2');
    for (const [action, kept] of [
      ['throws', true],
      ['status', true],
      ['own?status=400', true],
      ['own?status=200', false],
      ['unserializable', false],
      ['transaction', false],
    ] as const) {
      await app.send('PUT', `/1/${action}`);
      expect([action, ...(await hits(app, '/1', '/2'))]).toEqual([action, kept, true]);
    }
    expect((await app.get('/1')).text).toBe('committed');

    started = latch();
    const client = new AbortController();
    const write = app.send('PUT', '/1/deserted', { signal: client.signal }).catch(() => undefined);
    await started.opened;
    client.abort();
    await write;
    gate.open();
    await until(async () => (await app.get('/1')).text === 'deserted');
  });

  it('no interleaving of reads, slow handlers, writes and evictions gives a stale read', async () => {
    const versions = { a: 0, b: 0 };
    const evicted = { a: 0, b: 0 };
    const paused: (() => void)[] = [];
    @Controller(':id')
    class Versions {
      @Get()
      @OutputCache({ staleWhileRevalidate: 600 })
      async get(@Param('id') id: string, @CacheContext() cache: CacheContext) {
        const version = versions[id];
        await new Promise<void>((resume) => paused.push(resume));
        cache.addTags(id);
        return { version };
      }
    }
    const app = await startCached(adapter, [Versions]);
    const id = fc.constantFrom('a' as const, 'b' as const);
    const action = fc.constantFrom(
      'read',
      'read',
      'read',
      'resume',
      'resume',
      'tag',
      'path',
      'age',
    );
    const steps = fc.array(fc.tuple(action, id, fc.nat(5)), { minLength: 15, maxLength: 30 });
    const property = fc.asyncProperty(steps, async (script) => {
      const behind: number[] = [];
      let open = 0;
      for (const [step, key, number] of script) {
        if (step === 'read') {
          const floor = evicted[key];
          open++;
          void app
            .get(`/${key}`)
            .then((reply) => (behind.push(floor - reply.json().version), open--));
        } else if (step === 'resume') paused.splice(number % (paused.length || 1), 1)[0]?.();
        else if (step === 'age') advance(61);
        else {
          const version = ++versions[key];
          await (step === 'tag'
            ? app.eviction.evictByTag(key)
            : app.eviction.evictByPath(`/${key}`));
          evicted[key] = version;
        }
        for (let turn = 0; turn < number; turn++) await nextTurn();
      }
      await until(() => (paused.splice(0).forEach((resume) => resume()), open === 0));
      expect(behind.filter((distance) => !(distance <= 0))).toEqual([]);
    });
    await fc.assert(property, { seed: 20261221, numRuns: 25 });
  });
});
