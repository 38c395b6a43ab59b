import { Body, Controller, Param, Post, ValidationPipe } from '@nestjs/common';
import iconv from 'iconv-lite';
import { BodyStream, StreamingModule } from 'nestjs-output-cache/streaming';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import type { IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import { json } from 'node:stream/consumers';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { adapters, startApp } from '../support/app.js';
import { latch, until } from '../support/timing.js';

const NDJSON = 'application/x-ndjson';
const ROWS = [{ name: 'Café' }, { name: '€5 “off”' }, { name: 'Zoë' }];
const CLEAN = ROWS.map((row) => `${JSON.stringify(row)}\n`).join('');
const marked = (charset: iconv.Encoding) => iconv.encode(CLEAN, charset, { addBOM: true });
const labelled = (charset: string) => ({ 'content-type': `${NDJSON}; charset=${charset}` });
const GZIP = { 'content-encoding': 'gzip' };

describe.each(adapters)('@BodyStream on %s', (adapter) => {
  async function start() {
    const seen: unknown[] = [];
    const failures: string[] = [];
    const gate = latch();

    async function collect(rows: AsyncIterable<unknown>) {
      seen.length = 0;
      try {
        for await (const row of rows) seen.push(row);
      } catch (error) {
        failures.push((error as Error).message);
        throw error;
      }
      return seen;
    }

    @Controller()
    class Uploads {
      @Post('ndjson')
      ndjson(@BodyStream({ as: 'ndjson', limit: '64kb', lineLimit: 100 }) rows: any) {
        return collect(rows);
      }

      @Post('lines')
      lines(@BodyStream({ as: 'lines' }) lines: any) {
        return collect(lines);
      }

      @Post('all-lines')
      allLines(@BodyStream({ as: 'lines', keepBlankLines: true }) lines: any) {
        return collect(lines);
      }

      @Post('numbered')
      async numbered(@BodyStream({ as: 'ndjson' }) rows: any) {
        const lines = [];
        for await (const row of rows) lines.push([row, rows.line]);
        return lines;
      }

      @Post('bytes/:name')
      async bytes(@Param('name') name: string, @BodyStream() chunks: AsyncIterable<Buffer>) {
        const hash = createHash('sha256');
        for await (const chunk of chunks) {
          hash.update(chunk);
          seen.push(chunk.length);
          if (name === 'held') await gate.opened;
        }
        return { name, hash: hash.digest('hex') };
      }

      @Post('parsed')
      parsed(@Body() body: unknown) {
        return { body };
      }
    }

    const app = await startApp(adapter, {
      imports: [StreamingModule],
      controllers: [Uploads],
      setup: (nest) => nest.useGlobalPipes(new ValidationPipe({ transform: true })),
    });
    const post = (path: string, body: string | Buffer, headers?: OutgoingHttpHeaders) =>
      app.send('POST', path, { body, headers: { 'content-type': NDJSON, ...headers } });
    const begin = (path: string, headers?: OutgoingHttpHeaders, agent = new Agent()) => {
      const upload = request({
        host: '127.0.0.1',
        port: app.port,
        method: 'POST',
        path,
        agent,
        headers: { 'content-type': NDJSON, connection: 'keep-alive', ...headers },
      }).on('error', () => undefined);
      const answer = new Promise<IncomingMessage>((resolve) => upload.on('response', resolve));
      return { upload, answer };
    };
    return { app, post, begin, seen, failures, gate };
  }

  it('reads the same rows however the file was saved', async () => {
    const { post } = await start();
    const variants: [string, string | Buffer, OutgoingHttpHeaders?][] = [
      ['clean', CLEAN],
      ['UTF-8 mark', marked('utf-8')],
      ['UTF-16LE mark', marked('utf-16le')],
      ['UTF-16BE mark', marked('utf-16be')],
      ['UTF-32 mark', marked('utf-32le')],
      ['a mark against the label', marked('utf-16le'), labelled('utf-8')],
      ['UTF-16 by label', iconv.encode(CLEAN, 'utf-16be'), labelled('UTF-16')],
      ['windows-1252', iconv.encode(CLEAN, 'win1252'), labelled('"windows-1252"')],
      ['windows-1252 called Latin-1', iconv.encode(CLEAN, 'win1252'), labelled('iso-8859-1')],
      ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
      ['CR', CLEAN.replaceAll('\n', '\r')],
      ['blank lines', `\n${CLEAN.replaceAll('\n', '\n \t\n\n')}`],
      ['no final newline', CLEAN.trimEnd()],
      ['Ctrl-Z', `${CLEAN}\x1A`],
      ['gzip', gzipSync(marked('utf-16le')), GZIP],
      ['deflate', deflateSync(CLEAN), { 'content-encoding': 'deflate' }],
      ['br', brotliCompressSync(CLEAN), { 'content-encoding': 'br' }],
      ['text/plain', CLEAN, { 'content-type': 'text/plain' }],
    ];
    const lines = CLEAN.trimEnd().split('\n');
    for (const [name, body, headers] of variants) {
      expect([name, (await post('/ndjson', body, headers)).json()]).toEqual([name, ROWS]);
      expect([name, (await post('/lines', body, headers)).json()]).toEqual([name, lines]);
    }
  });

  it('yields each row as it arrives, and joins a character split across chunks', async () => {
    const { begin, seen } = await start();
    const { upload, answer } = begin('/ndjson');
    const body = Buffer.from('"first"\n"😀"\n');
    upload.write(body.subarray(0, 11));
    await until(() => seen.length === 1);
    upload.end(body.subarray(11));
    expect(await json(await answer)).toEqual(['first', '😀']);
  });

  it('numbers rows by their line, and keeps blank lines when asked', async () => {
    const { post } = await start();
    expect((await post('/numbered', '"a"\r\n\r\n"b"')).text).toBe('[["a",1],["b",3]]');
    expect((await post('/all-lines', 'a\n\n b \n')).json()).toEqual(['a', '', ' b ']);
    expect((await post('/ndjson', '')).json()).toEqual([]);
  });

  it('reads every member of a gzip body, and refuses a second deflate or br stream', async () => {
    const { begin, post, seen } = await start();
    const members = Buffer.concat([gzipSync('1\n'), gzipSync('2\n'), Buffer.alloc(8)]);
    expect((await post('/ndjson', members, GZIP)).json()).toEqual([1, 2]);

    for (const [coding, compress] of [
      ['deflate', deflateSync],
      ['br', brotliCompressSync],
    ] as const) {
      const refusal = { statusCode: 400, message: expect.stringMatching(/more bytes follow/) };
      const headers = { 'content-encoding': coding };
      const both = Buffer.concat([compress('1\n'), compress('2\n')]);
      expect((await post('/ndjson', both, headers)).json()).toMatchObject(refusal);

      const { upload, answer } = begin('/ndjson', headers);
      upload.write(compress('3\n'));
      await until(() => seen.includes(3));
      upload.end(compress('4\n'));
      expect(await json(await answer)).toMatchObject(refusal);
    }
  });

  it('names the cause of a refusal', async () => {
    const { post } = await start();
    const legacy = Buffer.from('1\n2\n"Café"\n', 'latin1');
    const refusals: [string | Buffer, OutgoingHttpHeaders, number, RegExp][] = [
      ['1\n2\r\n\n4\n5\n6\n{oops}\n8\n', {}, 400, /Invalid JSON on line 7/],
      ['{\n  "a": 1\n}\n', {}, 400, /line 1.*one whole value on each line/],
      [legacy, {}, 400, /line 3 .*not valid in the charset utf-8/],
      [legacy, labelled('us-ascii'), 400, /line 3 .*charset us-ascii/],
      [Buffer.from('"é').subarray(0, 2), {}, 400, /not valid in the charset/],
      [marked('utf-16le').subarray(0, 9), {}, 400, /not valid in the charset utf-16le/],
      [Buffer.from('{}\n', 'utf16le'), {}, 400, /UTF-16 with no byte-order mark/],
      [gzipSync(CLEAN), {}, 400, /Content-Encoding: gzip/],
      [CLEAN, GZIP, 400, /not valid gzip/],
      [gzipSync(CLEAN).subarray(0, -6), GZIP, 400, /not valid gzip/],
      [CLEAN, { 'content-encoding': 'compress' }, 415, /"compress" is not supported/],
      [CLEAN, labelled('base64'), 415, /"base64" is not supported/],
      ['{}', { 'content-type': 'application/json' }, 415, /body parser has already consumed/],
      [`1\n"${'é'.repeat(50)}"\n`, {}, 413, /line 2 .*limit of 100 bytes/],
      [gzipSync('1\n'.repeat(40_000)), GZIP, 413, /limit of 65536 bytes/],
    ];
    for (const [body, headers, statusCode, message] of refusals) {
      const reply = await post('/ndjson', body, headers);
      expect(reply.json()).toMatchObject({ statusCode, message: expect.stringMatching(message) });
    }
  });

  it.each([
    ['a declared length', { 'content-length': 1e9 }, '1\n'],
    ['a body', {}, '1\n'.repeat(40_000)],
    ['a line', {}, 'x'.repeat(101)],
    ['a decompressed body', GZIP, gzipSync('\n'.repeat(1e6))],
  ])('answers 413 to %s over its limit before the upload ends', async (_, headers, body) => {
    const { begin } = await start();
    const { upload, answer } = begin('/ndjson', headers);
    upload.write(body);
    expect((await answer).statusCode).toBe(413);
  });

  it.each([{}, GZIP])('leaves the connection usable after a refusal (%j)', async (headers) => {
    const { begin } = await start();
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    const body = `oops\n${'1\n'.repeat(2e6)}`;
    const first = begin('/numbered', headers, agent);
    first.upload.end(headers === GZIP ? gzipSync(body, { level: 0 }) : body);
    expect(await json(await first.answer)).toMatchObject({ statusCode: 400 });
    const { socket } = first.upload;
    const second = begin('/ndjson', {}, agent);
    second.upload.end(CLEAN);
    expect(await json(await second.answer)).toEqual(ROWS);
    expect(second.upload.socket).toBe(socket);
  });

  it('passes bytes unchanged, and makes the client wait for a slow handler', async () => {
    const { begin, seen, gate } = await start();
    const body = Buffer.alloc(48 * 2 ** 20, Buffer.from([...Array(256).keys()]));
    const { upload, answer } = begin('/bytes/held', { 'content-type': 'image/png' });
    const sent = once(upload.end(body), 'finish');
    await until(() => seen.length > 0);
    expect(upload.writableFinished).toBe(false);
    gate.open();
    await sent;
    const hash = createHash('sha256').update(body).digest('hex');
    expect(await json(await answer)).toEqual({ name: 'held', hash });
    expect(Math.max(...(seen as number[]))).toBeLessThan(2 ** 20);
  });

  it('throws into the handler when the client leaves midway', async () => {
    const { begin, seen, failures } = await start();
    const { upload } = begin('/ndjson');
    upload.write('1\n2');
    await until(() => seen.length === 1);
    upload.destroy();
    await until(() => failures.length > 0);
    expect({ seen, failures }).toEqual({ seen: [1], failures: ['The upload was cut short'] });
  });

  it('stops start-up on a mistaken option', async () => {
    @Controller()
    class Mistaken {
      @Post()
      upload(@BodyStream({ limit: 'lots' }) _body: unknown) {}
    }
    const starting = startApp(adapter, { imports: [StreamingModule], controllers: [Mistaken] });
    await expect(starting).rejects.toThrow(/Mistaken\.upload.*"limit" must be.*lots/);
  });

  it('takes a body with no Content-Type, and leaves other routes as they were', async () => {
    const { app, post } = await start();
    expect((await app.send('POST', '/ndjson', { body: CLEAN })).json()).toEqual(ROWS);
    expect((await app.send('POST', '/parsed', { json: [1] })).json()).toEqual({ body: [1] });
    expect((await post('/parsed', CLEAN)).status).toBe(adapter === 'fastify' ? 415 : 201);
  });
});
