import { mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MssqlDialect, MysqlDialect, PostgresDialect, SqliteDialect } from 'kysely';
import type { Dialect } from 'kysely';
import Database from 'libsql';
import { createPool } from 'mysql2';
import pg from 'pg';
import {
  describeWithMariaDb,
  describeWithPostgres,
  startMariaDb,
  startPostgres,
} from '../support/sql-servers.js';
import type { SqlServer } from '../support/sql-servers.js';

export interface TestDatabase {
  /** Each dialect has a pool of its own, made on first use. */
  dialect: () => Dialect;
  close: () => unknown;
  server?: SqlServer;
}

async function postgres(): Promise<TestDatabase> {
  const server = await startPostgres();
  const pool = async () =>
    new pg.Pool({ connectionString: server.url, max: 6 }).on('error', () => undefined);
  return { server, close: server.close, dialect: () => new PostgresDialect({ pool }) };
}

async function mariaDb(): Promise<TestDatabase> {
  const server = await startMariaDb();
  const pool = async () => createPool({ uri: server.url, connectionLimit: 6 });
  return { server, close: server.close, dialect: () => new MysqlDialect({ pool }) };
}

export async function sqlite(): Promise<TestDatabase> {
  const folder = mkdtempSync(join(tmpdir(), 'output-cache-sqlite-'));
  const database = async () => {
    const db = new Database(join(folder, 'cache.db'));
    db.exec('pragma journal_mode = wal; pragma synchronous = off');
    return db as never;
  };
  return {
    dialect: () => new SqliteDialect({ database }),
    close: () => rmSync(folder, { recursive: true, force: true }),
  };
}

async function sqlServer(): Promise<TestDatabase> {
  const load = createRequire(join(process.cwd(), 'package.json'));
  const [tedious, tarn] = [load('tedious'), load('tarn')];
  const url = new URL(process.env.MSSQL_URL!);
  const [userName, password] = [url.username, url.password].map(decodeURIComponent);
  const connectionFactory = () =>
    new tedious.Connection({
      server: url.hostname,
      authentication: { type: 'default', options: { userName, password } },
      options: {
        port: Number(url.port || 1433),
        database: url.pathname.slice(1),
        trustServerCertificate: true,
      },
    });
  const config = {
    tarn: { ...tarn, options: { min: 0, max: 6 } },
    tedious: { ...tedious, connectionFactory },
  };
  return { dialect: () => new MssqlDialect(config), close: () => undefined };
}

/** `name` is the heading of the database's DDL in the manual. */
export const databases = [
  { name: 'PostgreSQL', suite: describeWithPostgres(), start: postgres, isServer: true },
  { name: 'MySQL and MariaDB', suite: describeWithMariaDb(), start: mariaDb, isServer: true },
  { name: 'SQLite', suite: describe, start: sqlite },
  ...(process.env.MSSQL_URL ? [{ name: 'SQL Server', suite: describe, start: sqlServer }] : []),
];
