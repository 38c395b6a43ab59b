import iconv from 'iconv-lite';
import { once } from 'node:events';
import { request } from 'node:http';
import type { OutgoingHttpHeaders } from 'node:http';
import { json } from 'node:stream/consumers';
import { gunzipSync, gzipSync } from 'node:zlib';
import pg from 'pg';
import { Child } from '../../apps/harness/child.js';
import { startShop } from '../../apps/harness/shop.js';
import { describeWithBrowser, launchBrowser } from '../support/browser.js';
import { buildApp } from '../support/built-app.js';
import { formOf } from '../support/forms.js';
import { send } from '../support/http-client.js';
import type { Sent } from '../support/http-client.js';
import { describeWithRedis, RedisServer } from '../support/redis-server.js';
import { describeWithPostgres, SQL_START_TIMEOUT, startPostgres } from '../support/sql-servers.js';
import type { SqlServer } from '../support/sql-servers.js';
import { until } from '../support/timing.js';

jest.setTimeout(SQL_START_TIMEOUT);

const NDJSON = { 'content-type': 'application/x-ndjson' };
const vase = { name: 'Vase', description: 'Blue.', category: 'vase', priceCents: 900, stock: 3 };
const lines = (count: number, change = {}) =>
  `${JSON.stringify({ ...vase, ...change })}\n`.repeat(count);

let build: ReturnType<typeof buildApp>;
beforeAll(() => {
  build = buildApp('apps/shop/src');
});
afterAll(async () => {
  await Child.stopAll();
  build.remove();
});

async function openShop(settings: NodeJS.ProcessEnv) {
  const { process, url } = await startShop([build.main], settings);
  const port = Number(new URL(url).port);
  const get = (path: string, headers?: OutgoingHttpHeaders) => send(port, path, { headers });
  const write = (method: string, path: string, sent?: Sent) =>
    send(port, path, { method, ...sent });
  return {
    process,
    url,
    get,
    write,
    total: async (query = '') => (await get(`/products${query}`)).json().total,
    warm: (path: string) => until(async () => (await get(path)).hit),
    import: (body: string | Buffer, headers = {}) =>
      write('POST', '/products/import', { body, headers: { ...NDJSON, ...headers } }),
    startImport: () =>
      request(`${url}/products/import`, { method: 'POST', headers: NDJSON, agent: false }),
    async rename(id: number, name: string) {
      const headers = { 'if-match': (await get(`/products/${id}`)).headers.etag };
      return write('PUT', `/products/${id}`, { headers, json: { ...vase, name } });
    },
  };
}

type Shop = Awaited<ReturnType<typeof openShop>>;

function behavesLikeAShop(current: () => Shop) {
  let shop: Shop;
  beforeAll(() => {
    shop = current();
  });

  it('lists the generated products in pages, without their descriptions', async () => {
    expect((await shop.get('/products?page=2&pageSize=1')).json()).toEqual({
      items: [
        { id: 2, name: 'Linen shelf no. 2', category: 'shelf', priceCents: 16338, stock: 62 },
      ],
      page: 2,
      pageSize: 1,
      total: 2000,
    });
  });

  it('sorts and filters, and takes a category as text', async () => {
    const { items, total } = (
      await shop.get('/products?sort=priceCents&order=desc&category=lamp')
    ).json();
    const prices = items.map((item) => item.priceCents);
    expect([total, prices.length]).toEqual([400, 20]);
    expect(prices).toEqual(prices.toSorted((a, b) => b - a));
    expect(await shop.total(`?category=${encodeURIComponent("' or ''='")}`)).toBe(0);
  });

  it.each([
    ['/products?page=0', 'page'],
    ['/products?pageSize=101', 'pageSize'],
    ['/products?sort=description', 'sort'],
    ['/products?category=%00', 'NUL'],
    ['/products/007', 'leading zero'],
    ['/products/99999999999', 'digits'],
  ])('refuses %s, and gives the error no lifetime', async (path, cause) => {
    const reply = await shop.get(path);
    expect([reply.status, reply.text]).toEqual([400, expect.stringContaining(cause)]);
    expect(reply.headers['cache-control'] ?? '').not.toContain('max-age');
  });

  it('serves the catalogue from the gateway, compressed and with its profile', async () => {
    await shop.warm('/products');
    const reply = await shop.get('/products', { 'accept-encoding': 'gzip' });
    expect(reply.cacheStatus).toMatch(/; hit; detail=gateway/);
    expect(reply.headers['cache-control']).toBe('public, max-age=5');
    expect(gunzipSync(reply.body)).toEqual((await shop.get('/products')).body);
  });

  it('keeps untagged pages fresh through reviews, orders, a price change and a job', async () => {
    const [ann, bob] = ['ann', 'bob'].map((name) => ({ authorization: `Bearer ${name}` }));
    const page = async () => (await shop.get('/catalog/903')).json();
    for (const path of ['/catalog/903', '/catalog/904', '/catalog/best-rated'])
      await shop.warm(path);
    const before = await page();
    for (const headers of [ann, bob])
      expect((await shop.get('/orders', headers)).json()).toEqual([]);

    const { id } = (await shop.write('POST', '/catalog/903/orders', { headers: ann })).json();
    expect((await page()).stock).toBe(before.stock - 1);
    expect((await shop.get('/catalog/904')).hit).toBe(true);
    await until(async () => (await shop.get('/orders', ann)).json()[0].status === 'shipped');
    expect((await shop.get('/orders', bob)).json()).toEqual([]);
    const { etag } = (await shop.get(`/orders/${id}`, ann)).headers;
    expect((await shop.get(`/orders/${id}`, { ...ann, 'if-none-match': etag })).status).toBe(304);
    expect((await shop.get(`/orders/${id}`, { ...bob, 'if-none-match': etag })).status).toBe(404);

    await shop.write('POST', '/catalog/903/reviews', {
      headers: ann,
      json: { stars: 5, comment: '' },
    });
    expect((await page()).reviews).toEqual([{ author: 'ann', stars: 5, comment: '' }]);
    expect((await shop.get('/catalog/best-rated')).json()).toMatchObject([{ id: 903, stars: 5 }]);
    await shop.write('POST', '/catalog/prices', {
      json: { category: before.category, percent: 100 },
    });
    expect((await page()).priceCents).toBe(2 * before.priceCents);
  });

  it('shows an update at once, in the product and in the list', async () => {
    await shop.warm('/products/1');
    await shop.warm('/products');
    expect((await shop.rename(1, 'Ünïcode 🏺')).status).toBe(200);
    expect((await shop.get('/products/1')).json().name).toBe('Ünïcode 🏺');
    expect((await shop.get('/products')).json().items[0].name).toBe('Ünïcode 🏺');
  });

  it('answers 304 to a current ETag, and refuses updates with an old one or none', async () => {
    const { etag } = (await shop.get('/products/3')).headers;
    expect((await shop.get('/products/3', { 'if-none-match': etag })).status).toBe(304);
    const put = async (headers) =>
      (await shop.write('PUT', '/products/3', { headers, json: vase })).status;
    expect(await put({})).toBe(428);
    const statuses = await Promise.all([1, 2, 3].map(() => put({ 'if-match': etag })));
    expect(statuses.sort()).toEqual([200, 412, 412]);
  });

  it('creates and deletes', async () => {
    const before = await shop.total();
    expect((await shop.write('POST', '/products', { json: { ...vase, stock: -1 } })).status).toBe(
      400,
    );
    const { id } = (await shop.write('POST', '/products', { json: { ...vase, id: 1 } })).json();
    expect(await shop.total()).toBe(before + 1);
    await shop.warm(`/products/${id}`);
    expect((await shop.write('DELETE', `/products/${id}`)).status).toBe(204);
    expect((await shop.get(`/products/${id}`)).status).toBe(404);
    expect((await shop.write('DELETE', `/products/${id}`)).status).toBe(404);
    expect(await shop.total()).toBe(before);
  });

  it('keeps the report on the server until a write, and nowhere else', async () => {
    const report = () => shop.get('/reports/inventory');
    await until(async () => (await report()).text === (await report()).text);
    expect((await report()).headers['cache-control']).toBe('no-store');
    await shop.import(lines(2, { category: 'urn' }));
    expect((await report()).json().categories).toContainEqual({
      category: 'urn',
      products: 2,
      units: 6,
      valueCents: 5400,
      medianPriceCents: 900,
    });
  });

  it('exports every product in three formats', async () => {
    const download = (accept: string) => shop.get('/products/export', { accept });
    const products = (await download('application/json')).json();
    expect(new Set(products.map(({ id }) => id)).size).toBe(await shop.total());
    expect((await download('application/x-ndjson')).text).toBe(
      products.map((product) => `${JSON.stringify(product)}\n`).join(''),
    );
    const csv = await download('text/csv');
    const records = csv.text.trim().split(/\r?\n/);
    expect(csv.headers['content-disposition']).toContain('products.csv');
    expect(records).toHaveLength(products.length + 1);
    expect(records[2]).toBe('2,Linen shelf no. 2,shelf,16338,62,"A shelf in linen, 22 cm tall."');
    expect((await download('image/png')).status).toBe(406);
  });

  it('imports several batches, as Windows saves them and gzipped', async () => {
    const file = Buffer.from(
      `\uFEFF${lines(1100, { category: 'café' })}`.replaceAll('\n', '\r\n'),
      'utf16le',
    );
    const reply = await shop.import(gzipSync(file), { 'content-encoding': 'gzip' });
    expect([reply.status, reply.json()]).toEqual([201, { imported: 1100 }]);
    expect(await shop.total('?category=caf%C3%A9')).toBe(1100);
  });

  it.each([
    [lines(1, { priceCents: '9.00' }), /line 603.*priceCents/i],
    [lines(1, { name: undefined }), /line 603.*name/i],
    ['null\n', /line 603.*object/i],
    ['{"name":\n', /line 603/i],
  ])('names the line of %j, and imports nothing', async (bad, message) => {
    const good = lines(600, { category: 'refused' });
    const reply = await shop.import(`\n${good}\n${bad}${lines(1)}`);
    expect([reply.status, reply.json().message]).toEqual([400, expect.stringMatching(message)]);
    expect(await shop.write('POST', '/products', { json: vase })).toMatchObject({ status: 201 });
    expect(await shop.total('?category=refused')).toBe(0);
  });

  it('serves reads and writes while an upload is unfinished, and shows none of it', async () => {
    const upload = shop.startImport();
    await new Promise((written) => upload.write(lines(1200, { category: 'slow' }), written));
    for (const id of [10, 11, 12]) expect((await shop.rename(id, 'Meanwhile')).status).toBe(200);
    expect(await shop.total('?category=slow')).toBe(0);
    const [response] = await once(upload.end(), 'response');
    expect(await json(response)).toEqual({ imported: 1200 });
    expect(await shop.total('?category=slow')).toBe(1200);
  });
}

describe('the shop on PGlite', () => {
  let shop: Shop;
  beforeAll(async () => {
    shop = await openShop({});
  });
  afterAll(() => shop.process.stop());

  behavesLikeAShop(() => shop);

  it('listens on loopback', () => expect(shop.url).toMatch(/^http:\/\/127\.0\.0\.1:/));

  it('serves assets as immutable for a year', async () => {
    const { headers } = await shop.get('/assets/logo.v1.svg');
    expect(headers['cache-control']).toBe('public, max-age=31536000, immutable');
  });

  it('serves Swagger UI', async () => {
    expect((await shop.get('/docs')).text).toContain('swagger-ui');
    const { paths } = (await shop.get('/docs-json')).json();
    expect(Object.keys(paths['/products/{id}'])).toEqual(['get', 'put', 'delete']);
    expect(paths['/products'].get.parameters.map(({ required }) => required)).toEqual(
      Array(6).fill(false),
    );
  });

  it('leads from / to Swagger, which shows what the decorators imply', async () => {
    expect((await shop.get('/')).headers.location).toBe('/docs');
    const { get, put } = (await shop.get('/docs-json')).json().paths['/products/{id}'];
    expect([get, put].map(({ responses }) => Object.keys(responses))).toEqual([
      ['200', '304'],
      ['200', '412', '428'],
    ]);
  });

  it('imports its own exports, also when they have been saved again', async () => {
    const fresh = await openShop({});
    await fresh.write('POST', '/products', {
      json: { ...vase, name: '=1+1', description: 'Café; "ß"\nx' },
    });
    const download = (accept: string) => fresh.get('/products/export', { accept });
    const [csv, array] = [
      (await download('text/csv')).text,
      (await download('application/json')).text,
    ];
    const withoutIds = (products) => products.map(({ id: _id, ...product }) => product);
    const expected = withoutIds(JSON.parse(array));
    const split = (delimiter: string) =>
      csv.replace(/"[^"]*"|,/g, (found) => (found === ',' ? delimiter : found));
    const files: [string | Buffer, string][] = [
      [csv, 'text/csv'],
      [array, 'application/json'],
      formOf([`\uFEFFProducts;;\r\n${split(';')}`, 'application/vnd.ms-excel']),
      [
        iconv.encode(split('\t').replaceAll('\r\n', '\r'), 'utf-16le', { addBOM: true }),
        'text/plain',
      ],
    ];
    for (const [body, type] of files) {
      const reply = await fresh.import(body, { 'content-type': type });
      expect(reply.json()).toEqual({ imported: expected.length });
    }
    const refused = await fresh.import(iconv.encode(csv, 'windows-1252'), {
      'content-type': 'text/csv',
    });
    expect(refused.json().message).toMatch(/line 2002 .*charset/);
    const all = withoutIds((await download('application/json')).json());
    expect(all).toEqual([expected, ...files.map(() => expected)].flat());
    await fresh.process.stop();
  });

  describeWithBrowser('in Chromium', () => {
    it("imports from Swagger's file picker", async () => {
      const browser = await launchBrowser();
      try {
        const page = await browser.newPage();
        await page.goto(shop.url);
        await page.click('[data-path="/products/import"]');
        await page.click('text=Try it out');
        const buffer = Buffer.from('Name;Description;Category;PriceCents;Stock\nJug;;picked;1;2\n');
        await page.setInputFiles('input[type=file]', {
          name: 'a.csv',
          mimeType: 'text/csv',
          buffer,
        });
        await until(async () => {
          const [reply] = await Promise.allSettled([
            page.waitForResponse('**/import', { timeout: 5000 }),
            page.click('button.execute'),
          ]);
          return reply.status === 'fulfilled';
        });
        expect(await shop.total('?category=picked')).toBe(1);
      } finally {
        await browser.close();
      }
    });
  });

  it('shows the dashboard to this machine only', async () => {
    expect((await shop.get('/cache')).status).toBe(200);
    expect((await shop.get('/cache', { host: 'shop.example' })).status).toBe(403);
    expect((await shop.get('/cache', { 'x-forwarded-for': '192.0.2.1' })).status).toBe(403);
  });

  it('names a bad setting and does not start', async () => {
    await expect(openShop({ CACHE_STORE: 'disk' })).rejects.toThrow('CACHE_STORE must be');
  });
});

describeWithPostgres()('two shops on PostgreSQL', () => {
  let postgres: SqlServer;
  let database: pg.Client;
  const openTwo = (settings: NodeJS.ProcessEnv) => {
    const shared = { DATABASE_URL: postgres.url, ...settings };
    return Promise.all([openShop(shared), openShop(shared)]);
  };

  beforeAll(async () => {
    postgres = await startPostgres();
    database = new pg.Client(postgres.url);
    await database.connect();
  });
  afterAll(async () => {
    await database.end();
    await postgres.close();
  });

  async function expectSharedEviction([writer, reader]: [Shop, Shop], name: string) {
    for (const shop of [writer, reader]) await shop.warm('/products/5');
    await reader.warm('/products');
    expect((await writer.rename(5, name)).status).toBe(200);
    expect((await reader.get('/products/5')).json().name).toBe(name);
    expect((await reader.get('/products')).json().items[4].name).toBe(name);
  }

  describe('with the SQL cache', () => {
    let shops: [Shop, Shop];
    beforeAll(async () => {
      shops = await openTwo({ CACHE_STORE: 'sql' });
    });
    afterAll(() => Promise.all(shops.map((shop) => shop.process.stop())));

    behavesLikeAShop(() => shops[0]);

    it('share evictions', () => expectSharedEviction(shops, 'Through SQL'));

    it('leave nothing of an import whose client went away', async () => {
      const rows = async (table: string) =>
        (await database.query(`select from ${table} where category = 'left'`)).rowCount;
      const upload = shops[0].startImport().on('error', () => undefined);
      upload.write(lines(600, { category: 'left' }));
      await until(() => rows('staged_products'));
      upload.destroy();
      await until(async () => (await rows('staged_products')) === 0);
      expect(await rows('products')).toBe(0);
    });
  });

  describeWithRedis('with Redis', () => {
    let redis: RedisServer;
    beforeAll(async () => {
      redis = await RedisServer.start();
    });
    afterAll(() => redis.stop());

    it('start and serve while it is down, and share evictions once it is up', async () => {
      await redis.kill();
      const shops = await openTwo({ REDIS_URL: redis.url });
      for (const shop of shops) expect((await shop.get('/products')).status).toBe(200);
      expect((await shops[0].rename(6, 'Without Redis')).status).toBe(200);

      await redis.restart();
      await expectSharedEviction(shops, 'Through Redis');
      await Promise.all(shops.map((shop) => shop.process.stop()));
    });
  });
});
