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
export const COLUMNS = ['name', 'description', 'category', 'priceCents', 'stock'] as const;

/** Only plain digits: whether 1.234 is a thousand or one depends on where it was typed. */
const toInteger = (cell: string): unknown => (/^\s*\d+\s*$/.test(cell) ? Number(cell) : cell);

function fromCells(row: unknown): object {
  const cells = row as Record<(typeof COLUMNS)[number], string>;
  return { ...cells, priceCents: toInteger(cells.priceCents), stock: toInteger(cells.stock) };
}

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

    // It keeps the order. The line in the file would not: a JSON array may have only one.
    let position = 0;
    for await (const row of rows) {
      batch.push({
        ...toProduct(rows.format === 'csv' ? fromCells(row) : row, rows.line),
        importId,
        line: ++position,
      });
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
