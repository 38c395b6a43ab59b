import { Injectable, NotFoundException } from '@nestjs/common';
import { Database } from '../database/database.js';
import type { ProductPage, ProductQuery } from './product-list.dto.js';
import type { Product, ProductInput } from './product.dto.js';

const SUMMARY = ['id', 'name', 'category', 'priceCents', 'stock'] as const;
const DETAIL = [...SUMMARY, 'description'] as const;
const SCAN_PAGE_SIZE = 500;

const notFound = (): Error => new NotFoundException('No such product');

@Injectable()
export class ProductsService {
  constructor(private readonly database: Database) {}

  async list({ page, pageSize, sort, order, category }: ProductQuery): Promise<ProductPage> {
    const all = this.database.selectFrom('products');
    const matching = category === undefined ? all : all.where('category', '=', category);
    const [items, { total }] = await Promise.all([
      matching
        .select(SUMMARY)
        .orderBy(sort, order)
        .orderBy('id', order)
        .limit(pageSize)
        .offset((page - 1) * pageSize)
        .execute(),
      matching.select(({ fn }) => fn.countAll<string>().as('total')).executeTakeFirstOrThrow(),
    ]);
    return { items, page, pageSize, total: Number(total) };
  }

  find(id: number): Promise<Product> {
    return this.database
      .selectFrom('products')
      .select(DETAIL)
      .where('id', '=', id)
      .executeTakeFirstOrThrow(notFound);
  }

  create(product: ProductInput): Promise<Product> {
    return this.database
      .insertInto('products')
      .values({ ...product })
      .returning(DETAIL)
      .executeTakeFirstOrThrow();
  }

  replace(id: number, product: ProductInput): Promise<Product> {
    return this.database
      .updateTable('products')
      .set({ ...product })
      .where('id', '=', id)
      .returning(DETAIL)
      .executeTakeFirstOrThrow(notFound);
  }

  async remove(id: number): Promise<void> {
    await this.database
      .deleteFrom('products')
      .where('id', '=', id)
      .returning('id')
      .executeTakeFirstOrThrow(notFound);
  }

  /** Pages by key and not by cursor, so that a slow reader holds no connection. */
  async *scan(signal: AbortSignal): AsyncGenerator<Product> {
    let lastId: number | undefined = 0;
    while (lastId !== undefined) {
      signal.throwIfAborted();
      const page: Product[] = await this.database
        .selectFrom('products')
        .select(DETAIL)
        .where('id', '>', lastId)
        .orderBy('id')
        .limit(SCAN_PAGE_SIZE)
        .execute();
      yield* page;
      lastId = page.at(-1)?.id;
    }
  }
}
