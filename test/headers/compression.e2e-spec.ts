import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:http2';
import { Readable, Transform } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import zlib from 'node:zlib';
import fastifyCompress from '@fastify/compress';
import { Controller, Get, Header, HttpCode, Sse, StreamableFile } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import compression from 'compression';
import {
  CacheModule,
  HttpCacheValidation,
  NoCompression,
  OutputCache,
  ResponseCache,
  memoryStore,
} from 'nestjs-output-cache';
import { Subject } from 'rxjs';
import { adapters } from '../support/app.js';
import { startCached, startRoute, times } from '../support/routes.js';
import { until } from '../support/timing.js';

const DATA = times(300, (id) => ({ id, name: `row ${id}` }));
const JSON_TEXT = JSON.stringify(DATA);
const GZIP = { 'accept-encoding': 'gzip' };
const zstd = (zlib as any).zstdDecompressSync;
const DECODERS = { gzip: zlib.gunzipSync, br: zlib.brotliDecompressSync, zstd };
const decode = ({ headers, body }) =>
  (DECODERS[headers['content-encoding']]?.(body) ?? body).toString();
const compressed = { cache: { compression: true } };

/** Gives a function that names the compressors that have finished since. */
function countCompressors() {
  const ends = jest.spyOn(Transform.prototype, 'end');
  const names = () => ends.mock.contexts.map((stream: any) => stream.constructor.name);
  return () =>
    names()
      .filter((name) => /^(Gzip|BrotliCompress)$/.test(name))
      .sort();
}

afterEach(() => jest.restoreAllMocks());

describe.each(adapters)('compression on %s', (adapter) => {
  const negotiations: [string | undefined, string | undefined][] = [
    ['br', 'br'],
    ['gzip', 'gzip'],
    [undefined, undefined],
    ['gzip;q=0', undefined],
    ['br;q=0, *', zstd ? 'zstd' : 'gzip'],
    ['gzip, deflate, br', 'br'],
    ['br;q=0.5, GZIP', 'gzip'],
    ['gzip;q=0.5, identity', undefined],
  ];
  const all = [OutputCache(), HttpCacheValidation(), ResponseCache({ duration: 5 })];

  it.each([
    ['uncached', [HttpCacheValidation()], 0],
    ['cached, br first', all, 0],
    ['cached, identity first', [...all].reverse(), 2],
  ])('negotiates: %s', async (name, decorators, first) => {
    const compressors = countCompressors();
    const app = await startRoute(adapter, decorators, () => DATA, compressed);
    const codingOfTag = new Map();
    for (const [accepted, coding] of [...negotiations.slice(first), ...negotiations]) {
      const reply = await app.get('/r', accepted ? { 'accept-encoding': accepted } : {});
      const { headers, body } = reply;
      expect([accepted, headers['content-encoding'], headers.vary]).toEqual([
        accepted,
        coding,
        'Accept-Encoding',
      ]);
      expect([decode(reply), Number(headers['content-length'])]).toEqual([JSON_TEXT, body.length]);
      expect(codingOfTag.has(headers.etag) ? codingOfTag.get(headers.etag) : coding).toBe(coding);
      codingOfTag.set(headers.etag, coding);
    }
    if (name !== 'uncached')
      expect([app.runs(), ...compressors()]).toEqual([1, 'BrotliCompress', 'Gzip']);
  });

  it('compresses an entry once for concurrent first hits', async () => {
    const app = await startRoute(adapter, [OutputCache()], () => DATA, compressed);
    await app.get('/r');
    const compressors = countCompressors();
    for (let round = 0; round < 2; round++) {
      const replies = await Promise.all(
        times(10, (index) => app.get('/r', { 'accept-encoding': index % 2 ? 'br' : 'gzip' })),
      );
      expect(replies.map(decode)).toEqual(times(10, () => JSON_TEXT));
    }
    expect(compressors()).toEqual(['BrotliCompress', 'Gzip']);
  });

  it('counts variants toward the size limit', async () => {
    const text = randomBytes(30_000).toString('base64');
    const cache = { compression: true, store: memoryStore({ sizeLimit: '100kb' }) };
    const app = await startRoute(adapter, [OutputCache()], () => ({ text }), { cache });
    for (const path of ['/r/1', '/r/2']) await app.get(path);
    expect((await app.get('/r/1')).hit).toBe(true);
    await app.get('/r/2', GZIP);
    expect((await app.get('/r/1')).hit).toBe(false);
  });

  it.each([true, false])(
    "encodes once beside the adapter's own compression; ours: %s",
    async (ours) => {
      const setup = (nest) =>
        adapter === 'fastify' ? nest.register(fastifyCompress) : nest.use(compression());
      for (const decorators of [[], [OutputCache()]]) {
        const app = await startRoute(adapter, decorators, () => DATA, {
          cache: { compression: ours },
          setup,
        });
        for (const coding of ['gzip', 'gzip', undefined, 'br', undefined, 'gzip']) {
          const reply = await app.get('/r', coding ? { 'accept-encoding': coding } : {});
          expect([
            [coding, undefined].includes(reply.headers['content-encoding']),
            decode(reply),
          ]).toEqual([true, JSON_TEXT]);
        }
      }
    },
  );

  it.each<[string, MethodDecorator[], any?]>(
    [
      ['a 206', [HttpCode(206), Header('Content-Range', 'bytes 0-9/99999')]],
      ['an image', [Header('Content-Type', 'image/png')]],
      ["the handler's no-transform", [Header('Cache-Control', 'no-transform')]],
      ['noTransform', [ResponseCache({ duration: 5, noTransform: true })]],
      ['@NoCompression', [NoCompression()]],
      ['a body under minSize', [], { minSize: '1mb' }],
      ['a type that is not listed', [], { mediaTypes: ['application/*+json'] }],
      ['a coding that is not listed', [], { codings: ['br'] }],
    ].map((row) => [...row, true].slice(0, 3) as any),
  )('leaves alone %s', async (name, decorators, options) => {
    for (const cached of [[], [OutputCache({ statuses: [200, 206] })]]) {
      const app = await startRoute(adapter, [...decorators, ...cached], () => JSON_TEXT, {
        cache: { compression: options },
      });
      for (const reply of [await app.get('/r', GZIP), await app.get('/r', GZIP)]) {
        expect([reply.headers['content-encoding'], reply.text]).toEqual([undefined, JSON_TEXT]);
      }
      expect(app.runs()).toBe(cached.length > 0 && name !== 'a 206' ? 1 : 2);
    }
  });

  it('covers the default media types, at the chosen level', async () => {
    const handle = ({ request, setHeader }) => (
      setHeader('Content-Type', request.headers.type),
      JSON_TEXT
    );
    const app = await startRoute(adapter, [], handle, { cache: { compression: { level: 1 } } });
    for (const type of [
      'application/problem+json',
      'application/x-ndjson',
      'text/csv; charset=utf-8',
      'image/svg+xml',
    ]) {
      expect((await app.get('/r', { ...GZIP, type })).body).toEqual(
        zlib.gzipSync(JSON_TEXT, { level: 1 }),
      );
    }
  });

  it('compresses a stream, also one that is then stored', async () => {
    const chunks = times(200, () => randomBytes(4000).toString('hex'));
    const file = () =>
      new StreamableFile(Readable.from(chunks), { type: 'text/plain', length: 1_600_000 });
    const app = await startRoute(adapter, [OutputCache()], file, compressed);
    for (const coding of ['gzip', 'br']) {
      const reply = await app.get('/r', { 'accept-encoding': coding });
      expect([reply.headers['content-encoding'], decode(reply) === chunks.join('')]).toEqual([
        coding,
        true,
      ]);
    }
    expect([app.runs(), app.logs]).toEqual([1, []]);
  });

  it.each([
    ['gzip', zlib.createGunzip],
    ['br', zlib.createBrotliDecompress],
  ])('flushes each server-sent event with %s', async (coding, createDecoder) => {
    const events = new Subject<{ data: string }>();
    @Controller()
    class Events {
      @Sse() events() {
        return events;
      }
    }
    // Nest marks its event streams no-transform, which would leave nothing to test.
    const allowTransform = (_, response, next) => {
      const writeHead = response.writeHead.bind(response);
      response.writeHead = (status, headers) =>
        writeHead(status, { ...headers, 'Cache-Control': 'no-cache' });
      next();
    };
    const app = await startCached(adapter, [Events], {
      ...compressed,
      setup: (nest) => nest.use(allowTransform),
    });
    const opening = app.open('/', { headers: { 'accept-encoding': coding } });
    await until(() => events.observed);
    events.next({ data: 'first' });
    const response = await opening;
    let received = '';
    response
      .on('error', () => undefined)
      .pipe(createDecoder())
      .on('data', (chunk) => (received += String(chunk)));
    expect(response.headers['content-encoding']).toBe(coding);
    for (const data of ['second', 'third']) {
      events.next({ data });
      await until(() => received.includes(`data: ${data}`));
    }
  });

  it('answers 304 for a tag that it gave a suffix', async () => {
    const app = await startRoute(adapter, [Header('ETag', '"own"')], () => DATA, compressed);
    const { etag } = (await app.get('/r', GZIP)).headers;
    expect([etag, (await app.get('/r', { ...GZIP, 'if-none-match': etag })).status]).toEqual([
      '"own-gzip"',
      304,
    ]);
  });
});

it('all decorators work over HTTP/2', async () => {
  const large = times(20, () => DATA);
  @Controller()
  @HttpCacheValidation()
  @ResponseCache({ duration: 5 })
  class Both {
    @Get('cached') @OutputCache() cached() {
      return DATA;
    }
    @Get('large') large() {
      return large;
    }
  }
  const module = await Test.createTestingModule({
    imports: [CacheModule.forRoot(compressed.cache)],
    controllers: [Both],
  }).compile();
  const nest = module.createNestApplication(new FastifyAdapter({ http2: true }));
  await nest.listen(0, '127.0.0.1');
  const session = connect(await nest.getUrl());
  const get = async (path: string, sent = {}) => {
    const stream = session.request({ ':path': path, ...sent });
    const [headers] = await once(stream, 'response');
    return { headers, body: await buffer(stream) };
  };
  try {
    for (const [path, data] of [
      ['/cached', DATA],
      ['/large', large],
    ] as const) {
      for (const sent of [GZIP, GZIP, {}]) {
        const reply = await get(path, sent);
        expect(decode(reply)).toBe(JSON.stringify(data));
        expect(
          (await get(path, { ...sent, 'if-none-match': reply.headers.etag })).headers[':status'],
        ).toBe(304);
      }
    }
  } finally {
    session.destroy();
    await nest.close();
  }
});
