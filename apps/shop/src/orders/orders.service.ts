import { Injectable, NotFoundException } from '@nestjs/common';
import { sql } from 'kysely';
import type { Selectable } from 'kysely';
import { Database } from '../database/database.js';
import type { Tables } from '../database/database.js';

export type Order = Selectable<Tables['orders']>;

@Injectable()
export class OrdersService {
  constructor(private readonly database: Database) {}

  list(customer: string): Promise<Order[]> {
    return this.ordersOf(customer).orderBy('id', 'desc').limit(50).execute();
  }

  find(customer: string, id: number): Promise<Order | undefined> {
    return this.ordersOf(customer).where('id', '=', id).executeTakeFirst();
  }

  /** A product that is sold out can still be ordered. */
  place(customer: string, productId: number): Promise<Order> {
    return this.database.transaction().execute(async (transaction) => {
      const { priceCents } = await transaction
        .updateTable('products')
        .set({ stock: sql`greatest(stock - 1, 0)` })
        .where('id', '=', productId)
        .returning('priceCents')
        .executeTakeFirstOrThrow(() => new NotFoundException('No such product'));
      return transaction
        .insertInto('orders')
        .values({ customer, productId, priceCents })
        .returningAll()
        .executeTakeFirstOrThrow();
    });
  }

  async ship(): Promise<void> {
    const placed = await this.database
      .selectFrom('orders')
      .select('id')
      .where('status', '=', 'placed')
      .limit(100)
      .execute();
    if (placed.length === 0) return;
    await this.database
      .updateTable('orders')
      .set({ status: 'shipped', version: sql`version + 1` })
      .where(
        'id',
        'in',
        placed.map(({ id }) => id),
      )
      .execute();
  }

  private ordersOf(customer: string) {
    return this.database.selectFrom('orders').selectAll().where('customer', '=', customer);
  }
}
