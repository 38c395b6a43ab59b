import { Injectable, NotFoundException } from '@nestjs/common';
import { sql } from 'kysely';
import { Database } from '../database/database.js';
import type { Tables } from '../database/database.js';
import type { PriceChange, ReviewInput } from './catalog.dto.js';

const MAX_PRICE = 100_000_000;

/** Plain queries. The tracker works out what each page depends on, and what each write evicts. */
@Injectable()
export class CatalogService {
  constructor(private readonly database: Database) {}

  async page(id: number): Promise<object> {
    const rows = await this.database
      .selectFrom('products')
      .leftJoin('reviews', 'reviews.productId', 'products.id')
      .select(['name', 'category', 'priceCents', 'stock', 'author', 'stars', 'comment'])
      .where('products.id', '=', id)
      .orderBy('reviews.id', 'desc')
      .limit(10)
      .execute();
    if (!rows[0]) throw new NotFoundException('No such product');
    const { name, category, priceCents, stock } = rows[0];
    const reviews = rows.flatMap(({ author, stars, comment }) =>
      author === null ? [] : { author, stars, comment },
    );
    return { id, name, category, priceCents, stock, reviews };
  }

  bestRated(): Promise<Tables['productRatings'][]> {
    return this.database
      .selectFrom('productRatings')
      .selectAll()
      .orderBy('stars', 'desc')
      .orderBy('id')
      .limit(10)
      .execute();
  }

  review(productId: number, author: string, { stars, comment }: ReviewInput): Promise<object> {
    return this.database.transaction().execute(async (transaction) => {
      await transaction
        .selectFrom('products')
        .select('id')
        .where('id', '=', productId)
        .forKeyShare()
        .executeTakeFirstOrThrow(() => new NotFoundException('No such product'));
      return transaction
        .insertInto('reviews')
        .values({ productId, author, stars, comment })
        .returningAll()
        .executeTakeFirstOrThrow();
    });
  }

  async changePrices({ category, percent }: PriceChange): Promise<number> {
    const { numUpdatedRows } = await this.database
      .updateTable('products')
      .set({ priceCents: sql`least(price_cents::bigint * ${100 + percent} / 100, ${MAX_PRICE})` })
      .where('category', '=', category)
      .executeTakeFirstOrThrow();
    return Number(numUpdatedRows);
  }
}
