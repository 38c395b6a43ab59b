import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { IncomingMessage, Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { Controller, Get, Query } from '@nestjs/common';
import { CacheEvictionService, ResponseCache, httpPurger } from 'nestjs-output-cache';
import type { CachePurger, HttpPurgerOptions } from 'nestjs-output-cache';
import { Child } from '../../apps/harness/child.js';
import { temporaryFolder } from '../../apps/harness/system.js';
import { adapters } from '../support/app.js';
import type { Adapter } from '../support/app.js';
import { send } from '../support/http-client.js';
import { describeWith, findProgram, freePort } from '../support/requirements.js';
import { fromGateway, startGateway } from './gateway-app.js';

let runs = 0;

@Controller()
class Products {
  @Get('products/:id')
  @ResponseCache({ duration: 600, tags: ['product:{id}'] })
  product() {
    return ++runs;
  }

  @Get('many')
  @ResponseCache({
    duration: 600,
    tags: () => Array.from({ length: 900 }, (_, at) => `product:${at}`),
  })
  many(@Query('page') page: string) {
    return `page ${page}`;
  }
}

async function start(adapter: Adapter, purger: CachePurger, gateway = true) {
  const app = await startGateway(
    adapter,
    { controllers: [Products] },
    { purgers: [purger], gateway },
  );
  return { ...app, eviction: app.nest.get(CacheEvictionService) };
}

describe('httpPurger', () => {
  let server: Server | undefined;
  afterEach(() => server?.close().closeAllConnections());

  /** Answers with these statuses in turn, where 0 is silence, and then with 200. */
  async function proxy(statuses: number[], options: Partial<HttpPurgerOptions> = {}) {
    const purges: IncomingMessage[] = [];
    server = createServer((request, response) => {
      const status = statuses[purges.push(request) - 1] ?? 200;
      if (status) response.writeHead(status).end();
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    return { purges, purger: httpPurger({ url, timeout: 30, ...options }) };
  }

  it('sends the Host that it is given', async () => {
    const { purges, purger } = await proxy([], { headers: { Host: 'shop.test' } });
    await (await start('express', purger)).eviction.evictByTag('tag');
    expect(purges.map(({ headers }) => headers.host)).toEqual(['shop.test']);
  });

  it.each(adapters)('sends the same keys as misses and hits carry, on %s', async (adapter) => {
    const { purges, purger } = await proxy([], { tagHeader: 'Cache-Tag', headers: { key: 'k' } });
    const app = await start(adapter, purger);
    const tag = 'a b,~é\r\n';
    const path = `/products/${encodeURIComponent(tag)}`;
    const [miss, hit] = [await app.get(path), await app.get(path)];
    await app.eviction.evictByTag(`product:${tag}`);
    await app.eviction.evictByPath(path);
    await app.eviction.evictAll();
    const keys = purges.map(({ headers }) => headers['cache-tag']);
    expect(keys[0]).toBe('product:a%20b%2C%7E%C3%A9%0D%0A');
    expect(miss.headers['cache-tag']).toBe(keys.join());
    expect([fromGateway(hit), hit.headers['cache-tag']]).toEqual([true, keys.join()]);
    expect(purges[0]).toMatchObject({ method: 'PURGE', headers: { key: 'k' } });
  });

  it('retries, then rejects, with its own store evicted', async () => {
    const { purges, purger } = await proxy([503, 200, 500, 403], { retries: 1 });
    const app = await start('express', purger);
    await app.eviction.evictByTag('a');
    await app.get('/products/1');
    await expect(app.eviction.evictByTag('product:1')).rejects.toThrow(/127.0.0.1.*answered 403/);
    expect(purges).toHaveLength(4);
    expect((await app.get('/products/1')).hit).toBe(false);
  });

  it('gives up on a proxy that never answers', async () => {
    const { purger } = await proxy([0], { timeout: '50ms', retries: 0 });
    const app = await start('express', purger);
    await expect(app.eviction.evictAll()).rejects.toThrow('no answer within 50 ms');
  });

  it('stays within header limits', async () => {
    const { purges, purger } = await proxy([]);
    const app = await start('express', purger);
    await app.eviction.evictByTag(...Array.from({ length: 31 }, (_, at) => `${at}`.repeat(9000)));
    expect(purges.map(({ headers }) => String(headers.xkey).split(' ').length)).toEqual([30, 1]);
    expect((await app.get('/many')).headers['cache-control']).toBe('no-store');
    expect(app.logs).toEqual([expect.stringContaining('GET /many')]);
  });

  it('names a mistake in its options', () => {
    expect(() => httpPurger({} as HttpPurgerOptions)).toThrow(/url.*http or https URL/);
    expect(() => httpPurger({ url: 'http://127.0.0.1', retries: -1 })).toThrow('retries');
  });
});

describeWith('varnishd', 'varnish varnish-modules')('Varnish with the documented VCL', () => {
  afterEach(() => Child.stopAll());

  it('is purged by tag, by path and entirely', async () => {
    const port = await freePort();
    const app = await start(
      'express',
      httpPurger({ url: `http://127.0.0.1:${port}`, timeout: 30 }),
      false,
    );
    const folder = temporaryFolder();
    const vcl = /```vcl\n(.*?)```/s.exec(readFileSync('docs/cdn.md', 'utf8'))![1]!;
    writeFileSync(join(folder, 'default.vcl'), vcl.replace('"3000"', `"${app.port}"`));
    const flags = `-F -j none -T none -s malloc,16m -a 127.0.0.1:${port}`.split(' ');
    const files = ['-n', join(folder, 'work'), '-f', join(folder, 'default.vcl')];
    const varnish = new Child([findProgram('varnishd')!, ...flags, ...files], {}, 'SIGTERM');
    await varnish.waitFor(() => send(port, '/').catch(() => undefined));

    runs = 0;
    const read = async () => [
      (await send(port, '/products/a%20b')).text,
      (await send(port, '/products/a')).text,
    ];
    await read();
    expect(await read()).toEqual(['1', '2']);
    await app.eviction.evictByTag('other', 'product:a b');
    expect(await read()).toEqual(['3', '2']);
    await app.eviction.evictByPath('/products/a');
    expect(await read()).toEqual(['3', '4']);
    await app.eviction.evictAll();
    expect(await read()).toEqual(['5', '6']);
  }, 120_000);
});
