import { Module } from '@nestjs/common';
import { Database } from './database.js';
import { createDialect } from './dialect.js';
import { prepareDatabase } from './schema.js';

async function openDatabase(): Promise<Database> {
  const database = new Database(await createDialect());
  await prepareDatabase(database);
  return database;
}

@Module({ providers: [{ provide: Database, useFactory: openDatabase }], exports: [Database] })
export class DatabaseModule {}
