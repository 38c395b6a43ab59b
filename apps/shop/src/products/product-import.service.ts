import { BadRequestException, Injectable } from '@nestjs/common';
import { plainToInstance } from 'class-transformer';
import { isObject, validateSync } from 'class-validator';
import { CacheEvictionService } from 'nestjs-output-cache';
import type { UploadedRows } from 'nestjs-output-cache/streaming';
import { randomUUID } from 'node:crypto';
import { Database } from '../database/database.js';
import type { Tables } from '../database/database.js';
import { ProductInput } from './product.dto.js';

const BATCH_SIZE = 500;
const COLUMNS = ['name', 'description', 'category', 'priceCents', 'stock'] as const;

function toProduct(row: unknown, line: number): ProductInput {
  if (!isObject(row)) throw new BadRequestException(`Line ${line}: expected a JSON object`);
  const product = plainToInstance(ProductInput, row);
  const problems = validateSync(product, { whitelist: true, stopAtFirstError: true }).flatMap(
    ({ constraints = {} }) => Object.values(constraints),
  );
  if (problems.length > 0) throw new BadRequestException(`Line ${line}: ${problems.join('; ')}`);
  return product;
}

/**
 * Rows wait in a staging table until the last one has passed, and one statement then publishes
 * them. A transaction around the upload would let a slow client hold a connection for as long as
 * it liked.
 */
@Injectable()
export class ProductImportService {
  constructor(
    private readonly database: Database,
    private readonly eviction: CacheEvictionService,
  ) {}

  /** Adds every product or none, and returns their number. */
  async import(rows: UploadedRows): Promise<number> {
    const importId = randomUUID();
    try {
      await this.stage(importId, rows);
      const imported = await this.publish(importId);
      await this.eviction.tryEvictByTag('catalog');
      return imported;
    } finally {
      await this.database.deleteFrom('stagedProducts').where('importId', '=', importId).execute();
    }
  }

  private async stage(importId: string, rows: UploadedRows): Promise<void> {
    const batch: Tables['stagedProducts'][] = [];
    const flush = (): Promise<unknown> =>
      this.database.insertInto('stagedProducts').values(batch.splice(0)).execute();

    for await (const row of rows) {
      batch.push({ ...toProduct(row, rows.line), importId, line: rows.line });
      if (batch.length === BATCH_SIZE) await flush();
    }
    if (batch.length > 0) await flush();
  }

  private async publish(importId: string): Promise<number> {
    const staged = this.database
      .selectFrom('stagedProducts')
      .select(COLUMNS)
      .where('importId', '=', importId)
      .orderBy('line');
    const { numInsertedOrUpdatedRows } = await this.database
      .insertInto('products')
      .columns(COLUMNS)
      .expression(staged)
      .executeTakeFirstOrThrow();
    return Number(numInsertedOrUpdatedRows);
  }
}
