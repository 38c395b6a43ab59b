import { Controller, Delete, Get, Post, Put, Version, VersioningType } from '@nestjs/common';
import { ApiHeader, ApiOkResponse, ApiResponse, SwaggerModule } from '@nestjs/swagger';
import { HttpCacheValidation, OutputCache, ResponseCache } from 'nestjs-output-cache';
import { BodyStream, StreamResponse } from 'nestjs-output-cache/streaming';
import { addCacheDocs } from 'nestjs-output-cache/swagger';
import { adapters } from '../support/app.js';
import { startCached } from '../support/routes.js';

@Controller('items')
class Items {
  @Get('plain')
  plain() {}

  @Get('plain')
  @Version('2')
  @ResponseCache({ duration: 5, cdnDuration: 60, varyByHeader: ['Accept-Language'] })
  next() {}

  @Get('export')
  @StreamResponse({ formats: ['json', 'csv'], filename: 'items' })
  @ApiOkResponse({ type: [Number] })
  export() {}

  @Post('import')
  async import(@BodyStream({ as: 'rows' }) rows: AsyncIterable<unknown>) {
    for await (const row of rows) return { row };
  }

  @Get(':id')
  @OutputCache()
  @HttpCacheValidation()
  find() {
    return 'item';
  }

  @Put(':id')
  @HttpCacheValidation({ required: true })
  replace() {}

  @Delete(':id')
  @HttpCacheValidation()
  @ApiHeader({ name: 'if-match', description: 'Mine' })
  @ApiResponse({ status: 412, description: 'Mine too' })
  remove() {}
}

const config = { openapi: '3.0.0', info: { title: 'Items', version: '1' } };
const headersOf = ({ parameters }) => parameters.filter((each) => each.in === 'header');

describe.each(adapters)('addCacheDocs on %s', (adapter) => {
  it.each(['before', 'after'])('describes each decorator, %s start-up', async (when) => {
    let plain, document;
    const write = (nest) => {
      const create = () =>
        SwaggerModule.createDocument(nest, config, { operationIdFactory: (_, method) => method });
      document = addCacheDocs(nest, create());
      plain = create();
    };
    const app = await startCached(adapter, [Items], {
      setup(nest) {
        nest
          .setGlobalPrefix('api')
          .enableVersioning({ type: VersioningType.URI, defaultVersion: '1' });
        if (when === 'before') write(nest);
      },
    });
    if (when === 'after') write(app.nest);

    const { get, put, delete: remove } = document.paths['/api/v1/items/{id}'];
    expect(headersOf(get)).toMatchObject([{ name: 'If-None-Match', required: false }]);
    expect(Object.keys(get.responses)).toEqual(['200', '304']);
    expect(Object.keys(get.responses[200].headers)).toEqual(['ETag', 'Cache-Status', 'Age']);
    expect(headersOf(put)[0]).toMatchObject({ name: 'If-Match', required: true });
    expect(Object.keys(put.responses)).toEqual(['200', '412', '428']);
    expect(headersOf(remove)).toMatchObject([{ description: 'Mine' }]);
    expect(remove.responses).toEqual({ 412: { description: 'Mine too' } });

    expect(document.paths['/api/v1/items/plain']).toEqual(plain.paths['/api/v1/items/plain']);
    expect(Object.keys(document.paths['/api/v2/items/plain'].get.responses[200].headers)).toEqual([
      'Cache-Control',
      'CDN-Cache-Control',
      'Vary',
    ]);
    expect(document.paths['/api/v1/items/export'].get.responses[200].content).toEqual({
      'application/json': { schema: { type: 'array', items: { type: 'number' } } },
      'text/csv': { schema: { type: 'string' } },
    });
    const { content } = document.paths['/api/v1/items/import'].post.requestBody;
    expect(content['multipart/form-data'].schema.properties.file.format).toBe('binary');
    expect(plain.paths['/api/v1/items/export'].get.responses[406]).toBeUndefined();

    const once = JSON.stringify(document);
    expect(JSON.stringify(addCacheDocs(app.nest, document))).toBe(once);
    const { etag } = (await app.get('/api/v1/items/1')).headers;
    expect((await app.get('/api/v1/items/1', { 'if-none-match': etag })).status).toBe(304);
    expect((await app.send('POST', '/api/v1/items/import', { json: [7] })).json()).toEqual({
      row: 7,
    });
  });
});
