import { Logger } from '@nestjs/common';
import { PostgresDialect } from 'kysely';
import pg from 'pg';
import { settings } from '../settings.js';

/** PostgreSQL inside this process, in memory. It has one connection. */
async function embedded(): Promise<pg.PoolConfig> {
  const { PGlite } = await import('@electric-sql/pglite');
  const { createPgConfig } = await import('@electric-sql/pglite/node-postgres');
  return { ...createPgConfig(await PGlite.create()), max: 1, idleTimeoutMillis: 0 };
}

export async function createDialect(): Promise<PostgresDialect> {
  const connectionString = settings.DATABASE_URL;
  const pool = new pg.Pool(connectionString ? { connectionString, max: 10 } : await embedded());
  // Unheard, the loss of an idle connection would end the process.
  pool.on('error', (error) => Logger.warn(error.message, 'Database'));
  return new PostgresDialect({ pool });
}
