import { Injectable } from '@nestjs/common';
import { sql } from 'kysely';
import { CacheService } from 'nestjs-output-cache';
import { Database } from '../database/database.js';

interface CategoryFigures {
  category: string;
  products: number;
  units: number;
  valueCents: number;
  medianPriceCents: number;
}

export interface InventoryReport {
  computedAt: Date;
  categories: CategoryFigures[];
}

@Injectable()
export class ReportsService {
  constructor(
    private readonly database: Database,
    private readonly cache: CacheService,
  ) {}

  /** It has the tag of the catalogue's responses, so the same writes evict it. */
  inventory(): Promise<InventoryReport> {
    return this.cache.getOrSet('report:inventory', () => this.computeInventory(), {
      duration: '10m',
      tags: ['catalog'],
    });
  }

  private async computeInventory(): Promise<InventoryReport> {
    const { rows } = await sql<CategoryFigures>`
      select category,
        count(*)::float8 as products,
        sum(stock)::float8 as units,
        sum(stock::bigint * price_cents)::float8 as value_cents,
        percentile_cont(0.5) within group (order by price_cents) as median_price_cents
      from products group by category order by category`.execute(this.database);
    return { computedAt: new Date(), categories: rows };
  }
}
