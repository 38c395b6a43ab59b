import type { Dialect } from 'kysely';
import { OptionError, checkOptions, is, toBytes, toMilliseconds } from '../../options/index.js';
import type { Duration, Schema, Size } from '../../options/index.js';
import type { CacheStore } from '../cache-store.js';
import { timerDuration } from '../timer-duration.js';
import { CacheTable } from './cache-table.js';
import { SqlConnection } from './sql-connection.js';
import { SqlSession } from './sql-session.js';
import { syntaxOf } from './sql-syntax.js';

export interface SqlStoreOptions {
  /** A Kysely dialect for PostgreSQL, MySQL, MariaDB, SQLite or SQL Server. */
  dialect: Dialect;
  /** An existing schema (in MySQL, a database). Default: the connection's own. */
  schema?: string;
  /** The table's name. Default `'output_cache'`. */
  table?: string;
  /** `false` if your own migration creates the table. Default `true`. */
  createTable?: boolean;
  /** How often expired rows are deleted. Default `'1m'`. */
  cleanupInterval?: Duration;
  /** A larger entry is not stored. Default `'6mb'`, which fits MariaDB's default packet. */
  maxEntrySize?: Size;
  /** How long a call may take before it counts as failed. Default `'250ms'`. */
  timeout?: Duration;
  /** `true` closes the dialect's pool when the application closes. Default `false`. */
  closePool?: boolean;
}

const WHERE = 'sqlStore';

// PostgreSQL cuts names at 63 bytes, and the index adds a suffix to the table's.
const identifier = is.rule(
  'a name of up to 52 letters, digits, underscores and hyphens',
  (value) => typeof value === 'string' && /^[\w-]{1,52}$/.test(value),
);

const dialectRule = is.rule(
  'a Kysely dialect, such as new PostgresDialect({ pool })',
  (value) => typeof (value as Partial<Dialect> | null)?.createDriver === 'function',
);

const optionsSchema: Schema<SqlStoreOptions> = {
  dialect: dialectRule,
  schema: identifier,
  table: identifier,
  createTable: is.boolean,
  cleanupInterval: timerDuration,
  maxEntrySize: is.size,
  timeout: timerDuration,
  closePool: is.boolean,
};

/** Keeps entries, tags and locks in one table that all nodes share. */
export function sqlStore(options: SqlStoreOptions): CacheStore {
  checkOptions(optionsSchema, options, WHERE);
  const {
    dialect,
    schema,
    table = 'output_cache',
    createTable = true,
    closePool = false,
  } = options;
  if (!dialect) throw new OptionError(WHERE, 'dialect', dialectRule.expected, dialect);
  const syntax = syntaxOf(dialect);
  const name = { schema, table };
  const session = new SqlSession(dialect, syntax, { name, createTable, closePool });
  const limits = {
    cleanupInterval: toMilliseconds(options.cleanupInterval ?? '1m'),
    maxEntrySize: toBytes(options.maxEntrySize ?? '6mb'),
  };
  return {
    name: 'sql',
    combinesCalls: true,
    timeout: toMilliseconds(options.timeout ?? '250ms'),
    // Lookups and writes together stay within a pool of the usual ten connections.
    concurrency: 4,
    open: (context) =>
      new SqlConnection(new CacheTable(session, syntax, name), session.join(), context, limits),
  };
}
