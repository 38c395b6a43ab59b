import {
  ClassSerializerInterceptor,
  Controller,
  Get,
  Header,
  HttpCode,
  Injectable,
  NotFoundException,
  Post,
  Query,
  Redirect,
  Res,
  Scope,
  SerializeOptions,
  StandardSchemaSerializerInterceptor,
  UseInterceptors,
} from '@nestjs/common';
import type { CallHandler, ExecutionContext } from '@nestjs/common';
import { APP_INTERCEPTOR, Reflector } from '@nestjs/core';
import { Exclude, Expose, instanceToPlain } from 'class-transformer';
import { RequestSignal, StreamResponse, StreamingModule } from 'nestjs-output-cache/streaming';
import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { EMPTY, Subject, from, map, of, range, throwError } from 'rxjs';
import { adapters, startApp } from '../support/app.js';
import { latch, until } from '../support/timing.js';
import { CSV, NDJSON, endlessSource, streamFrom } from './streaming-app.js';

const ROWS = [
  { id: 1, name: 'Café' },
  { id: 2, name: 'a "b", c\nd' },
];

async function* generate(rows: unknown[]) {
  yield* rows;
}

class User {
  id = 1;
  @Exclude() password = 'secret';
  @Expose({ groups: ['admin'] }) email = 'a@example.test';
}

const envelope = {
  intercept: (_: ExecutionContext, next: CallHandler) =>
    next.handle().pipe(map((data) => ({ data }))),
};

describe.each(adapters)('@StreamResponse on %s', (adapter) => {
  it('sends the format that Accept asks for, under its download name', async () => {
    const app = await streamFrom(adapter, () => generate(ROWS), { options: { filename: 'rows' } });
    const json = JSON.stringify(ROWS);
    const ndjson = ROWS.map((row) => `${JSON.stringify(row)}\n`).join('');
    const csv = 'id,name\r\n1,Café\r\n2,"a ""b"", c\nd"\r\n';
    for (const [accept, type, extension, body] of [
      [undefined, 'application/json', 'json', json],
      ['text/html, */*;q=0.8', 'application/json', 'json', json],
      ['application/json;q=0, */*', 'application/x-ndjson', 'ndjson', ndjson],
      ['application/jsonl', 'application/jsonl', 'ndjson', ndjson],
      ['application/json;q=0.5, text/csv; charset=UTF-8', 'text/csv', 'csv', csv],
    ]) {
      expect(await app.get('/', accept ? { accept } : {})).toMatchObject({
        status: 200,
        text: body,
        headers: {
          'content-type': `${type}; charset=utf-8`,
          'content-disposition': `attachment; filename="rows.${extension}"`,
          vary: 'Accept',
        },
      });
    }
  });

  it('answers 406 without running the handler', async () => {
    const handler = jest.fn();
    const app = await streamFrom(adapter, handler, { options: { formats: undefined } });
    const reply = await app.get('/', CSV);
    expect(reply).toMatchObject({ status: 406, headers: { vary: 'Accept' } });
    expect(reply.json().message).toContain('application/x-ndjson');
    expect(handler).not.toHaveBeenCalled();
  });

  it('takes rows from every kind of source', async () => {
    let source: unknown;
    const app = await streamFrom(adapter, async () => source);
    const kinds = [
      (rows: unknown[]) => rows,
      (rows: unknown[]) => new Set(rows),
      (rows: unknown[]) => Readable.from(rows),
      (rows: unknown[]) => Readable.toWeb(Readable.from(rows)),
      (rows: unknown[]) => from(rows),
      generate,
    ];
    const many = Array.from({ length: 12_000 }, (_, id) => ({ id }));
    for (const kind of kinds) {
      for (const rows of [[], [[1, 2]], ['text', 0, false], many]) {
        source = kind(rows);
        expect((await app.get('/')).text).toBe(JSON.stringify(rows));
      }
    }
    source = EMPTY;
    expect(await app.get('/', NDJSON)).toMatchObject({ status: 200, text: '' });
  });

  it('reads each row before the source reuses the object', async () => {
    const app = await streamFrom(adapter, function* () {
      for (const row = { id: 1 }; row.id < 4; row.id++) yield row;
    });
    expect((await app.get('/')).text).toBe('[{"id":1},{"id":2},{"id":3}]');
    expect((await app.get('/', CSV)).text).toBe('id\r\n1\r\n2\r\n3\r\n');
  });

  it('says what is wrong with a result that is not rows', async () => {
    let result: unknown;
    const app = await streamFrom(adapter, () => result);
    for (result of [undefined, 'text', { id: 1 }, new PassThrough(), Buffer.from('a')]) {
      expect((await app.get('/')).status).toBe(500);
      expect(app.logs.pop()).toMatch(/Rows\.rows.* (must return an iterable|returned bytes)/);
    }
  });

  it('gives an error before the first row to the exception filters', async () => {
    let source: unknown;
    const app = await streamFrom(adapter, () => source, { options: { filename: 'rows' } });
    const error = new NotFoundException();
    const failing = async function* () {
      yield await Promise.reject(error);
    };
    for (source of [failing(), throwError(() => error), Readable.from(failing())]) {
      const { status, headers } = await app.get('/', CSV);
      expect(status).toBe(404);
      expect(headers['content-type']).toContain('application/json');
      expect(headers['content-disposition']).toBeUndefined();
    }
    source = [{ id: 1n }];
    expect((await app.get('/')).status).toBe(500);
  });

  it('breaks the transfer on an error after the first row', async () => {
    const app = await streamFrom(adapter, async function* () {
      yield ROWS[0];
      throw new Error('database gone');
    });
    for (const headers of [{}, NDJSON, CSV]) {
      const response = await app.open('/', { headers });
      await expect(text(response)).rejects.toThrow('aborted');
      expect(app.logs.pop()).toContain('database gone');
    }
  });

  it('sends each row of a slow source before the next exists', async () => {
    const rows = new Subject<number>();
    const app = await streamFrom(adapter, () => rows);
    const opening = app.open('/', { headers: NDJSON });
    await until(() => rows.observed);
    rows.next(0);
    const response = await opening;
    for (let row = 0; row < 3; rows.next(++row)) {
      expect(String(await once(response, 'data'))).toBe(`${row}\n`);
    }
    response.destroy();
    await until(() => !rows.observed);
  });

  it('batches the rows of a fast source', async () => {
    const app = await streamFrom(adapter, () => range(0, 50_000));
    let chunks = 0;
    await once(
      (await app.open('/')).on('data', () => chunks++),
      'end',
    );
    expect(chunks).toBeLessThan(1000);
  });

  it('pauses the source for a slow reader, and releases it when the client leaves', async () => {
    const { state, rows, paused } = endlessSource();
    const app = await streamFrom(adapter, rows);
    const response = await app.open('/');
    await paused();
    expect(state).toMatchObject({ released: false, signal: { aborted: false } });
    const { produced } = state;
    response.on('error', () => undefined).resume();
    await until(() => state.produced > produced + 500);
    response.destroy();
    await until(() => state.released);
    expect(state.signal?.aborted).toBe(true);
    expect(app.logs).toEqual([]);
  });

  it('destroys a quiet Readable when the client leaves before its first row', async () => {
    const read = latch();
    const source = new Readable({ objectMode: true, read: () => read.open() });
    const app = await streamFrom(adapter, () => source);
    const client = new AbortController();
    const reply = app.open('/', { signal: client.signal });
    await read.opened;
    client.abort();
    await expect(reply).rejects.toThrow();
    await until(() => source.destroyed);
    expect(app.logs).toEqual([]);
  });

  it('answers HEAD without running the source', async () => {
    const read = jest.fn();
    const source = new Readable({ objectMode: true, read });
    const app = await streamFrom(adapter, () => source);
    const { status, headers } = await app.send('HEAD', '/', { headers: CSV });
    expect([status, headers['content-type']]).toEqual([200, 'text/csv; charset=utf-8']);
    expect(headers['content-length']).toBeUndefined();
    await until(() => source.destroyed);
    expect(read).not.toHaveBeenCalled();
  });

  it('keeps the status and headers that CORS, decorators and the handler set', async () => {
    @Controller()
    class Search {
      @Post()
      @StreamResponse({ filename: 'rows' })
      @HttpCode(202)
      @Header('x-fixed', 'yes')
      *search(@Query('name') name: string, @Res({ passthrough: true }) response: any) {
        const set = response.header ?? response.setHeader;
        set.call(response, 'content-disposition', `attachment; filename=${name}`);
        yield name;
      }
    }
    const origin = 'https://a.test';
    const app = await startApp(adapter, {
      imports: [StreamingModule],
      controllers: [Search],
      setup: (nest) => nest.enableCors({ origin: [origin] }),
    });
    expect(await app.send('POST', '/?name=own', { headers: { origin } })).toMatchObject({
      status: 202,
      text: '["own"]',
      headers: {
        'access-control-allow-origin': origin,
        'content-disposition': 'attachment; filename=own',
        'x-fixed': 'yes',
        vary: 'Origin, Accept',
      },
    });
  });

  it('runs the source in the async context of its handler', async () => {
    const tenant = new AsyncLocalStorage<string>();
    const enter = {
      intercept: (_: ExecutionContext, next: CallHandler) => tenant.run('a', () => next.handle()),
    };
    const source = function* () {
      for (let row = 0; row < 3; row++) yield tenant.getStore();
    };
    const app = await streamFrom(adapter, source, { above: [UseInterceptors(enter)] });
    expect((await app.get('/')).json()).toEqual(['a', 'a', 'a']);
    tenant.disable();
  });

  describe('under a serializer', () => {
    @Injectable({ scope: Scope.REQUEST })
    class PerRequest extends ClassSerializerInterceptor {}
    @Injectable({ scope: Scope.TRANSIENT })
    class Transient extends ClassSerializerInterceptor {}
    const instance = new ClassSerializerInterceptor(new Reflector());
    const global = (...interceptors: unknown[]) => ({
      setup: (nest: any) => nest.useGlobalInterceptors(...interceptors),
    });

    it.each(
      Object.entries({
        'global, inside an envelope': global(envelope, instance),
        'global, outside an envelope': global(instance, envelope),
        'global and request-scoped': {
          providers: [{ provide: APP_INTERCEPTOR, useClass: PerRequest, scope: Scope.REQUEST }],
        },
        'on the class': { onClass: [UseInterceptors(ClassSerializerInterceptor)] },
        'above, request-scoped': { above: [UseInterceptors(PerRequest, envelope)] },
        'below, transient': { below: [UseInterceptors(envelope, Transient)] },
      }),
    )('hides excluded fields: %s', async (_, route) => {
      const app = await streamFrom(adapter, () => generate([new User(), new User()]), route);
      expect((await app.get('/')).text).toBe('[{"id":1},{"id":1}]');
      expect((await app.get('/', CSV)).text).toBe('id\r\n1\r\n1\r\n');
    });

    it('applies a Standard Schema', async () => {
      const validate = (user: any) => ({ value: { id: user.id } });
      const schema = { '~standard': { version: 1, vendor: 'test', validate } } as const;
      const app = await streamFrom(adapter, () => [new User()], {
        below: [UseInterceptors(StandardSchemaSerializerInterceptor), SerializeOptions({ schema })],
      });
      expect((await app.get('/')).text).toBe('[{"id":1}]');
    });

    it('fails under an interceptor of the application that would have hidden fields', async () => {
      const own = {
        intercept: (_: ExecutionContext, next: CallHandler) =>
          next.handle().pipe(map((data) => instanceToPlain({ data }))),
      };
      for (const route of [global(own), { above: [UseInterceptors(own)] }]) {
        const app = await streamFrom(adapter, () => [new User()], route);
        expect((await app.get('/')).status).toBe(500);
        expect(app.logs.pop()).toContain('@StreamResponse({ serialize })');
      }
      const options = { serialize: (user: User) => instanceToPlain(user) };
      const app = await streamFrom(adapter, () => [new User()], { ...global(own), options });
      expect((await app.get('/')).text).toBe('[{"id":1}]');
    });

    it('follows @SerializeOptions', async () => {
      const app = await streamFrom(adapter, () => of({ ...new User(), id: 2 }), {
        ...global(instance),
        below: [SerializeOptions({ type: User, groups: ['admin'] })],
      });
      expect((await app.get('/')).json()).toEqual([{ id: 2, email: 'a@example.test' }]);
    });
  });

  describe('as CSV', () => {
    it('keeps formulas as text, and numbers as numbers', async () => {
      const row = ['=1+1', '+1', '-1', '@a', 'a;=b', -1.5, -2n, null, true, new Date(0), { a: 1 }];
      const app = await streamFrom(adapter, () => [row]);
      expect((await app.get('/', CSV)).text).toBe(
        `'=1+1,'+1,-1,'@a,"a;=b",-1.5,-2,,true,1970-01-01T00:00:00.000Z,"{""a"":1}"\r\n`,
      );
    });

    it('writes the columns, delimiter and mark that it is given', async () => {
      let rows: unknown[] = [];
      const csv = { columns: ['b', 'a.b'], delimiter: ';', bom: true } as const;
      const app = await streamFrom(adapter, () => rows, { options: { csv } });
      expect((await app.get('/', CSV)).text).toBe('\uFEFFb;a.b\r\n');
      rows = [
        { 'a.b': 1, c: 3 },
        { b: 'hidden', toJSON: () => ({ b: 2 }) },
      ];
      expect((await app.get('/', CSV)).text).toBe('\uFEFFb;a.b\r\n;1\r\n2;\r\n');
    });

    it('does not silently drop a field that has no column', async () => {
      const app = await streamFrom(adapter, () => [{ a: 1 }, { a: 2, b: 3 }]);
      await expect(app.get('/', CSV)).rejects.toThrow();
      expect(app.logs.pop()).toContain('the field "b"');
    });
  });

  it('stays intact under a global envelope', async () => {
    const setup = (nest: any) => nest.useGlobalInterceptors(envelope);
    const app = await streamFrom(adapter, () => generate(ROWS), { setup });
    expect((await app.get('/')).json()).toEqual(ROWS);
  });

  it('fails when an Observable runs too far ahead', async () => {
    const app = await streamFrom(adapter, () => range(0, Infinity));
    expect((await app.get('/')).status).toBe(500);
    expect(app.logs.pop()).toContain('cannot be paused');
  });

  it('stops start-up on a route that also answers in another way', async () => {
    const starting = streamFrom(adapter, () => [], { below: [Redirect('/')] });
    await expect(starting).rejects.toThrow(/Rows\.rows.*cannot be combined/);
  });

  it('stops start-up on a mistaken option', async () => {
    const starting = streamFrom(adapter, () => [], { options: { formats: ['xml' as 'csv'] } });
    await expect(starting).rejects.toThrow(/Rows\.rows.*"formats" must be.*xml/);
  });

  it('aborts @RequestSignal on a plain route only when the client leaves', async () => {
    const signals: AbortSignal[] = [];
    @Controller()
    class Reports {
      @Post()
      async report(@RequestSignal() signal: AbortSignal, @Query('wait') wait?: string) {
        signals.push(signal);
        if (wait) await once(signal, 'abort');
      }

      @Get()
      fail(@RequestSignal() signal: AbortSignal) {
        signals.push(signal);
        throw new NotFoundException();
      }
    }
    const app = await startApp(adapter, { imports: [StreamingModule], controllers: [Reports] });
    await app.send('POST', '/', { json: {} });
    await app.get('/');
    const client = new AbortController();
    const reply = app.send('POST', '/?wait=1', { json: {}, signal: client.signal });
    await until(() => signals.length === 3);
    expect(signals[2]?.aborted).toBe(false);
    client.abort();
    await expect(reply).rejects.toThrow();
    await until(() => signals[2]?.aborted);
    expect(signals.map(({ aborted }) => aborted)).toEqual([false, false, true]);
  });
});

it('leaves a handler that is called directly as it is', () => {
  const rows = of(1);
  class Rows {
    @StreamResponse()
    list() {
      return rows;
    }
  }
  expect(new Rows().list()).toBe(rows);
});

it('awaits rows that are promises', async () => {
  const app = await streamFrom('express', () => [1, 2].map(async (id) => ({ id })));
  expect((await app.get('/')).json()).toEqual([{ id: 1 }, { id: 2 }]);
});
