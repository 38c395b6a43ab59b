import type { OnApplicationShutdown } from '@nestjs/common';
import { CamelCasePlugin, Kysely } from 'kysely';
import type { Dialect, Generated } from 'kysely';

interface ProductColumns {
  name: string;
  description: string;
  category: string;
  priceCents: number;
  stock: number;
}

export interface Tables {
  products: ProductColumns & { id: Generated<number> };
  stagedProducts: ProductColumns & { importId: string; line: number };
  reviews: {
    id: Generated<number>;
    productId: number;
    author: string;
    stars: number;
    comment: string;
  };
  orders: {
    id: Generated<number>;
    productId: number | null;
    customer: string;
    priceCents: number;
    status: Generated<'placed' | 'shipped'>;
    version: Generated<number>;
  };
  productRatings: { id: number; name: string; stars: number; reviews: number };
}

export class Database extends Kysely<Tables> implements OnApplicationShutdown {
  constructor(dialect: Dialect) {
    super({ dialect, plugins: [new CamelCasePlugin()] });
  }

  onApplicationShutdown(): Promise<void> {
    return this.destroy();
  }
}
