import { deepStrictEqual, equal, ok } from 'node:assert/strict';
import { randomInt } from 'node:crypto';
import { request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Ledger, Reading } from './ledger.js';

export const PRODUCTS = 20;
const CATEGORY = 'soak';
const REQUEST_LIMIT = 10_000;
const CODINGS = ['identity', 'gzip', 'br'];

interface Item {
  id: number;
  stock: number;
}

interface Report {
  categories: { category: string; products: number; units: number }[];
}

/** The stock is the revision, and the other fields follow from it, so a mixed-up body shows. */
const summaryAt = (product: number, revision: number): object => ({
  name: `Product ${product}, revision ${revision}`,
  category: CATEGORY,
  priceCents: product,
  stock: revision,
});

const productAt = (product: number, revision: number): object => ({
  ...summaryAt(product, revision),
  description: `Revision ${revision}. `.repeat(80),
});

const pick = (choices: string[]): string => choices[randomInt(choices.length)]!;

const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value);

/** What clients do to the shops. Each action throws if the answer breaks a promise. */
export class Traffic {
  readonly counts = { reads: 0, hits: 0, writes: 0, evictions: 0, droppedClients: 0 };
  private readonly ids: number[] = [];

  constructor(
    private readonly urls: string[],
    private readonly ledger: Ledger,
  ) {}

  async createProducts(): Promise<void> {
    for (let product = 0; product < PRODUCTS; product++) {
      const response = await this.send(0, 'POST', '/products', {}, productAt(product, 0));
      equal(response.status, 201);
      this.ids.push(((await response.json()) as Item).id);
    }
  }

  async readProduct(product = randomInt(PRODUCTS)): Promise<{ etag: string; revision: number }> {
    const { body, reading, headers } = await this.read<Item>(`/products/${this.ids[product]}`);
    this.checkItem(body, product, reading, productAt);
    return { etag: headers.get('etag')!, revision: body.stock };
  }

  /** A joined page with no tags: only tracking keeps it fresh. */
  async readPage(product = randomInt(PRODUCTS)): Promise<void> {
    const { body, reading } = await this.read<Item>(`/catalog/${this.ids[product]}`);
    this.checkItem(body, product, reading, (...at) => ({ ...summaryAt(...at), reviews: [] }));
  }

  async readList(): Promise<void> {
    const pageSize = 5 * randomInt(1, 5);
    const { body, reading } = await this.read<{ items: Item[]; total: number }>(
      `/products?category=${CATEGORY}&pageSize=${pageSize}`,
    );
    deepStrictEqual([body.items.length, body.total], [pageSize, PRODUCTS]);
    body.items.forEach((item, product) => this.checkItem(item, product, reading, summaryAt));
  }

  async readReport(): Promise<void> {
    const { body, reading } = await this.read<Report>('/reports/inventory');
    const figures = body.categories.find(({ category }) => category === CATEGORY);
    equal(figures?.products, PRODUCTS, 'The report counts products that should not exist');
    this.checkRange('the report', figures.units, sum(reading.oldest), sum(this.ledger.newest));
  }

  /** Each product has one writer, so that its revisions reach the database in order. */
  async write(product: number): Promise<void> {
    const current = await this.readProduct(product);
    // The read was allowed to lag, but its ETag would be refused.
    if (current.revision !== this.ledger.newest[product]) return;
    const node = randomInt(this.urls.length);
    const { revision, finish } = this.ledger.beginWrite(node, product);
    const path = `/products/${this.ids[product]}`;
    const response = await this.send(
      node,
      'PUT',
      path,
      { 'If-Match': current.etag },
      productAt(product, revision),
    );
    const text = await response.text();
    equal(response.status, 200, `PUT ${path} on node ${node} answered ${response.status}: ${text}`);
    finish();
    this.counts.writes += 1;
  }

  /** Through the dashboard, which answers 503 while it cannot reach Redis. */
  async evict(): Promise<void> {
    const id = this.ids[randomInt(PRODUCTS)];
    const target = pick([
      'tag=catalog',
      `tag=product:${id}`,
      'path=/products',
      `path=/products/${id}`,
    ]);
    const response = await this.send(
      randomInt(this.urls.length),
      'POST',
      `/cache/evict?${target}`,
      { 'X-Cache-Dashboard': '1' },
    );
    const text = await response.text();
    if (response.status === 503 && !this.ledger.allRecovered) return;
    equal(response.status, 200, `Evicting ${target} answered ${response.status}: ${text}`);
    this.counts.evictions += 1;
  }

  /** Leaves at a random moment of a read, an export, or an import that must then add nothing. */
  async dropClient(): Promise<void> {
    const paths = [
      `/products?category=${CATEGORY}&pageSize=20`,
      '/products/export',
      '/products/import',
    ];
    const path = pick(paths);
    const importing = path.endsWith('import');
    const outgoing = request(pick(this.urls) + path, {
      method: importing ? 'POST' : 'GET',
      headers: {
        'Accept-Encoding': 'gzip',
        ...(importing && { 'Content-Type': 'application/x-ndjson' }),
      },
      agent: false,
    }).on('error', () => undefined);
    if (importing) outgoing.write(`${JSON.stringify(productAt(0, 0))}\n`.repeat(randomInt(1, 600)));
    else outgoing.end();
    await sleep(randomInt(1, 40));
    outgoing.destroy();
    this.counts.droppedClients += 1;
  }

  private async read<T>(path: string): Promise<{ body: T; reading: Reading; headers: Headers }> {
    const reading = this.ledger.beginRead(randomInt(this.urls.length));
    const coding = pick(CODINGS);
    const response = await this.send(reading.node, 'GET', path, { 'Accept-Encoding': coding });
    const text = await response.text();
    equal(
      response.status,
      200,
      `GET ${path} on node ${reading.node} answered ${response.status}: ${text}`,
    );
    this.counts.reads += 1;
    if (/; hit\b/.test(response.headers.get('cache-status') ?? '')) {
      this.counts.hits += 1;
      this.ledger.sawHit(reading);
    }
    return { body: JSON.parse(text) as T, reading, headers: response.headers };
  }

  private send(
    node: number,
    method: string,
    path: string,
    headers: Record<string, string>,
    json?: object,
  ): Promise<Response> {
    return fetch(this.urls[node] + path, {
      method,
      headers: { ...headers, ...(json && { 'Content-Type': 'application/json' }) },
      body: json && JSON.stringify(json),
      signal: AbortSignal.timeout(REQUEST_LIMIT),
    });
  }

  private checkItem(
    item: Item,
    product: number,
    reading: Reading,
    expected: typeof productAt,
  ): void {
    deepStrictEqual(item, { id: this.ids[product], ...expected(product, item.stock) });
    const what = `product ${item.id} on node ${reading.node}`;
    this.checkRange(what, item.stock, reading.oldest[product]!, this.ledger.newest[product]!);
  }

  private checkRange(what: string, revision: number, oldest: number, newest: number): void {
    ok(revision >= oldest, `Stale: ${what} is at revision ${revision}, after ${oldest} finished`);
    ok(revision <= newest, `Wrong: ${what} is at revision ${revision}, which nobody wrote`);
  }
}
