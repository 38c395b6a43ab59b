import { CacheInterceptor } from '@nestjs/cache-manager';
import {
  Controller,
  ForbiddenException,
  Get,
  NotFoundException,
  UseInterceptors,
} from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { CACHE_MANAGER, HttpCacheValidation, OutputCache } from 'nestjs-output-cache';
import { StreamResponse } from 'nestjs-output-cache/streaming';
import { ZodSerializerDto, ZodSerializerInterceptor, createZodDto } from 'nestjs-zod';
import { NEVER, catchError, map, mergeMap, of, takeUntil, tap, endWith, Subject } from 'rxjs';
import { z } from 'zod';
import { CSV, NDJSON, streamFrom } from '../streaming/streaming-app.js';
import { adapters } from '../support/app.js';
import { startCached, startRoute, userGuard } from '../support/routes.js';

class UserDto extends createZodDto(z.object({ id: z.number() })) {}
const USER = { id: 1, passwordHash: 'secret' };
const zod = { providers: [{ provide: APP_INTERCEPTOR, useClass: ZodSerializerInterceptor }] };

const mapping = (change: (result: any, request: any, response: any) => unknown) => ({
  intercept: (context, next) =>
    next.handle().pipe(map((result) => change(result, ...(context.getArgs() as [any, any])))),
});
const piping = (...operators) => ({
  intercept: (_context, next) => next.handle().pipe(...operators),
});
const globally = (...interceptors) => ({
  setup: (app) => app.useGlobalGuards(userGuard).useGlobalInterceptors(...interceptors),
});
const as = (name: string) => ({ authorization: `Bearer ${name}` });

class Draft {
  status = 'draft';
  owner = 'ann';
  blocked = ['bob'];
}

class Version {
  resolve() {
    return { version: 1 };
  }
}

describe.each(adapters)('global interceptors on %s', (adapter) => {
  it.each([
    ['an anonymous caller', {}],
    ['a signed-in caller', as('ann')],
  ])("serves %s what nestjs-zod's serializer made", async (_, headers) => {
    const decorators = [OutputCache({ authenticated: 'shared' }), ZodSerializerDto(UserDto)];
    const app = await startRoute(adapter, decorators, () => USER, zod);
    expect((await app.get('/r', headers)).text).toBe('{"id":1}');
    expect(await app.get('/r', headers)).toMatchObject({ text: '{"id":1}', hit: true });
    expect(app.runs()).toBe(1);
  });

  const envelope = mapping((result) => ({ total: result.meta.total, data: result.rows }));
  const page = () => ({ meta: { total: 3 }, rows: [1, 2, 3] });

  it("serves the miss's bytes under an envelope that reads the result", async () => {
    const app = await startRoute(adapter, [OutputCache()], page, globally(envelope));
    const { text } = await app.get('/r');
    expect(await app.get('/r')).toMatchObject({ status: 200, text, hit: true });
    expect(app.logs).toEqual([]);
  });

  it('does so under everyRoute', async () => {
    const cache = { outputCache: { everyRoute: true } };
    const app = await startRoute(adapter, [], page, { ...globally(envelope), cache });
    const { text } = await app.get('/r');
    expect(await app.get('/r')).toMatchObject({ status: 200, text, hit: true });
  });

  it("lets a validator's 304 pass such an envelope", async () => {
    const decorators = [HttpCacheValidation({ validator: Version })];
    const app = await startRoute(adapter, decorators, page, globally(envelope));
    const { etag } = (await app.get('/r')).headers;
    expect((await app.get('/r', { 'if-none-match': etag })).status).toBe(304);
    expect(app.runs()).toBe(1);
  });

  it.each([
    ['anonymous', {}],
    ['signed in', as('ann')],
  ])('keeps a header that is made from the result: %s', async (_, headers) => {
    const counter = mapping((rows, _request, response) => {
      response.header('x-total-count', String(rows.length));
      return rows;
    });
    const decorators = [OutputCache({ authenticated: 'shared' })];
    const app = await startRoute(adapter, decorators, () => [1, 2, 3], globally(counter));
    for (let request = 0; request < 3; request++)
      expect((await app.get('/r', headers)).headers['x-total-count']).toBe('3');
  });

  it.each([
    ['unless the caller owns it', (result, id) => result.owner !== id],
    ['if another owns it', (result, id) => result.owner && result.owner !== id],
  ])('obeys an access check that refuses %s', async (_, refuses) => {
    const check = mapping((result, request) => {
      if (refuses(result, request.user?.id)) throw new ForbiddenException();
      return result;
    });
    const decorators = [OutputCache({ authenticated: 'shared' })];
    const app = await startRoute(adapter, decorators, () => ({ owner: 'ann' }), globally(check));
    const statuses = [];
    for (const headers of [as('ann'), {}, as('ann'), as('bob'), as('ann')])
      statuses.push((await app.get('/r', headers)).status);
    expect(statuses).toEqual([200, 403, 200, 403, 200]);
    expect((await app.get('/r', as('ann'))).cacheStatus).toContain('detail=interceptor');
  });

  it.each<[string, unknown, (result: any, id: string) => unknown]>([
    ['a value', { ...new Draft() }, (it, id) => it.status === 'draft' && it.owner !== id],
    ['a list in a field', { ...new Draft() }, (it, id) => it.blocked.includes(id)],
    ['its class', new Draft(), (it, id) => it instanceof Draft && it.owner !== id],
    ['each row', [new Draft()], (rows, id) => rows.some(({ owner }) => owner !== id)],
    ['the first row', [new Draft()], (rows, id) => rows[0] && rows[0].owner !== id],
  ])('obeys an access check that the stand-in would pass: %s', async (_, result, refuses) => {
    const check = mapping((given, request) => {
      if (refuses(given, request.user.id)) throw new ForbiddenException();
      return given;
    });
    const decorators = [OutputCache({ authenticated: 'shared' })];
    const app = await startRoute(adapter, decorators, () => result, globally(check));
    const statuses = [];
    for (const name of ['ann', 'bob', 'ann']) statuses.push((await app.get('/r', as(name))).status);
    expect(statuses).toEqual([200, 403, 200]);
  });

  it.each<[string, (result: any) => unknown]>([
    ['prints a field', (result) => `sent ${result.owner}`],
    ['prints it as JSON', (result) => JSON.stringify({ owner: result.owner })],
    ['copies all fields', (result) => ({ ...result })],
    ['counts rows', (result) => result.length],
    ['asks for a field that is not there', (result) => result.message],
  ])('shares a hit behind a logger that %s', async (_, log) => {
    const decorators = [OutputCache({ authenticated: 'shared' })];
    const result = () => ({ owner: 'ann' });
    const app = await startRoute(adapter, decorators, result, globally(piping(tap(log))));
    await app.get('/r', as('ann'));
    expect((await app.get('/r', as('bob'))).hit).toBe(true);
  });

  it.each<[string, (result: any) => unknown]>([
    ['clones the result', (result) => structuredClone(result)],
    [
      'requires a class',
      (result) => {
        if (result instanceof Draft) return result;
        throw new NotFoundException();
      },
    ],
  ])('hits behind one that %s', async (_, change) => {
    const spec = globally(mapping(change));
    const app = await startRoute(adapter, [OutputCache()], () => new Draft(), spec);
    const { text } = await app.get('/r');
    expect(await app.get('/r')).toMatchObject({ status: 200, text, hit: true });
  });

  it("keeps the stand-in out of a global CacheInterceptor's store", async () => {
    const providers = [{ provide: APP_INTERCEPTOR, useClass: CacheInterceptor }];
    const app = await startRoute(adapter, [OutputCache()], undefined, { providers });
    await app.get('/r');
    await app.nest.get(CACHE_MANAGER).del('/r');
    for (let request = 0; request < 2; request++)
      expect(await app.get('/r')).toMatchObject({ text: '{"run":1}', hit: true });
  });

  const softly = piping(catchError(() => of({ ok: false })));

  it("sends what an outer one makes of an inner one's refusal", async () => {
    const refuseBob = mapping((result, request) => {
      if (request.user.id === 'bob') throw new ForbiddenException();
      return result;
    });
    const decorators = [OutputCache({ authenticated: 'shared' })];
    const app = await startRoute(adapter, decorators, undefined, globally(softly, refuseBob));
    await app.get('/r', as('ann'));
    expect((await app.get('/r', as('bob'))).text).toBe('{"ok":false}');
  });

  it('stores nothing that an interceptor sends by itself', async () => {
    const sender = mapping((data, _request, response) => void response.send({ data }));
    const spec = globally(piping(mergeMap(() => NEVER)), sender);
    const app = await startRoute(adapter, [OutputCache()], () => [1], spec);
    await app.get('/r');
    const { text, cacheStatus } = await app.get('/r');
    expect([text, cacheStatus]).toEqual(['{"data":[1]}', expect.stringContaining('interceptor')]);
  });

  it('still runs one that logs, or refuses before the handler, on a hit', async () => {
    const seen: string[] = [];
    const gate = {
      intercept(context, next) {
        if (context.getArgByIndex(0).headers['x-refuse']) throw new ForbiddenException();
        return next.handle().pipe(tap((result) => seen.push(JSON.stringify(result))));
      },
    };
    const decorators = [OutputCache({ authenticated: 'shared' })];
    const app = await startRoute(adapter, decorators, undefined, globally(gate));
    await app.get('/r', as('ann'));
    expect((await app.get('/r', as('bob'))).hit).toBe(true);
    expect((await app.get('/r', { 'x-refuse': '1' })).status).toBe(403);
    expect(seen).toHaveLength(2);
  });

  it('filters each streamed row through nestjs-zod', async () => {
    @Controller()
    class Users {
      @Get()
      @StreamResponse({ formats: ['ndjson', 'csv'] })
      @ZodSerializerDto([UserDto])
      *list() {
        yield* [USER, USER];
      }
    }
    const app = await startCached(adapter, [Users], zod);
    expect((await app.get('/', NDJSON)).text).toBe('{"id":1}\n{"id":1}\n');
    expect((await app.get('/', CSV)).text).toBe('id\r\n1\r\n1\r\n');
  });

  const hide = ({ id }) => ({ id });
  it('streams no rows where an outer interceptor answers in their place', async () => {
    const hiding = mapping((rows) => rows.map(hide));
    const patience = new Subject<void>();
    const impatient = piping(takeUntil(patience), endWith({ ok: false }));
    const slow = piping(mergeMap(() => (patience.next(), NEVER)));
    for (const chain of [
      [softly, hiding],
      [impatient, slow],
    ])
      for (const spec of [globally(...chain), { above: [UseInterceptors(...chain)] }]) {
        const app = await streamFrom(adapter, () => [USER], spec);
        expect((await app.get('/')).text).toBe('{"ok":false}');
      }
  });

  it('streams behind one that clones, once `serialize` vouches for the rows', async () => {
    const spec = globally(mapping((rows) => structuredClone(rows)));
    const app = await streamFrom(adapter, () => [USER], { ...spec, options: { serialize: hide } });
    expect((await app.get('/')).text).toBe('[{"id":1}]');
  });

  describe.each<[string, (rows: any[]) => unknown]>([
    ['for-of', (rows) => Array.from(rows, hide)],
    ['spreading', (rows) => [...rows].map(hide)],
    ['reduce', (rows) => rows.reduce((all, row) => [...all, hide(row)], [])],
    ['JSON', (rows) => JSON.parse(JSON.stringify(rows, ['id']))],
    ['Object.values', (rows) => (Object.values(rows).forEach(hide), rows)],
    ['an index', (rows) => (delete rows[0]?.passwordHash, rows)],
    ['structuredClone', (rows) => structuredClone(rows).map(hide)],
    ["an envelope's toJSON", (rows) => ({ rows, toJSON: () => rows.map(hide) })],
    ['a new list', () => []],
  ])('an interceptor that reads streamed rows by %s', (_, read) => {
    it('fails the request, and names the remedy', async () => {
      for (const spec of [globally(mapping(read)), { above: [UseInterceptors(mapping(read))] }]) {
        const app = await streamFrom(adapter, () => [USER], spec);
        const reply = await app.get('/');
        expect(reply.status).toBe(500);
        expect(reply.text).not.toContain('secret');
        expect(app.logs.join()).toContain('serialize');
      }
    });
  });
});

it("applies Express's json replacer to streamed rows", async () => {
  const replacer = (name, value) =>
    name === 'passwordHash' ? undefined : typeof value === 'bigint' ? String(value) : value;
  const app = await streamFrom('express', () => [{ ...USER, id: 1n }], {
    setup: (nest) => nest.set('json replacer', replacer),
  });
  expect((await app.get('/')).text).toBe('[{"id":"1"}]');
  expect((await app.get('/', CSV)).text).toBe('id\r\n1\r\n');
});
