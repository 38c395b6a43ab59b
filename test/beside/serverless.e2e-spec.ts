import serverlessExpress from '@codegenie/serverless-express';
import awsLambdaFastify from '@fastify/aws-lambda';
import { Controller, Get, StreamableFile } from '@nestjs/common';
import { CacheModule, OutputCache } from 'nestjs-output-cache';
import { StreamResponse } from 'nestjs-output-cache/streaming';
import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { gunzipSync } from 'node:zlib';
import { startApp } from '../support/app.js';

const PIECES = Array.from({ length: 50 }, () => Buffer.from(randomBytes(8000).toString('hex')));
const file = () => new StreamableFile(Readable.from(PIECES), { type: 'text/plain' });

@Controller()
class Files {
  @Get('row')
  @StreamResponse()
  async *row() {
    yield { id: 1 };
  }

  @Get('cached')
  @OutputCache()
  cached() {
    return file();
  }

  @Get('plain')
  plain() {
    return file();
  }
}

describe.each(['express', 'fastify'] as const)('%s in a Lambda wrapper', (adapter) => {
  async function start(enabled: boolean) {
    let handler;
    await startApp(adapter, {
      imports: [CacheModule.forRoot({ compression: true, ...(!enabled && { enabled }) })],
      controllers: [Files],
      setup(nest) {
        const app = nest.getHttpAdapter().getInstance();
        handler = adapter === 'express' ? serverlessExpress({ app }) : awsLambdaFastify(app);
      },
    });
    return async (rawPath: string, headers = {}) => {
      const requestContext = { http: { method: 'GET', path: rawPath, sourceIp: '127.0.0.1' } };
      const event = { version: '2.0', rawPath, rawQueryString: '', headers, requestContext };
      const result = await handler(event, {});
      const body = Buffer.from(result.body, result.isBase64Encoded ? 'base64' : 'utf8');
      const isZipped = result.headers['content-encoding'] === 'gzip';
      return { status: result.statusCode, text: String(isZipped ? gunzipSync(body) : body) };
    };
  }

  it.each([true, false])('sends whole bodies, with enabled: %s', async (enabled) => {
    const get = await start(enabled);
    expect(await get('/row')).toEqual({ status: 200, text: '[{"id":1}]' });
    const whole = { status: 200, text: PIECES.join('') };
    for (const headers of [{}, { 'accept-encoding': 'gzip' }])
      for (const path of ['/cached', '/cached', '/plain'])
        expect(await get(path, headers)).toEqual(whole);
  });
});
