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
}

export class Database extends Kysely<Tables> implements OnApplicationShutdown {
  constructor(dialect: Dialect) {
    super({ dialect, plugins: [new CamelCasePlugin()] });
  }

  onApplicationShutdown(): Promise<void> {
    return this.destroy();
  }
}
