import { Kysely, sql, type Dialect, type RawBuilder } from 'kysely';
import { OWN_STATEMENT } from '../../common/index.js';

export type Sql = RawBuilder<unknown>;

export interface TableName {
  readonly schema?: string;
  readonly table: string;
}

export interface Upsert {
  readonly name: TableName;
  readonly columns: Sql;
  readonly rows: Sql;
  /** The same columns as `columns`, as those of the incoming row. */
  readonly incomingColumns: Sql;
  /** What happens to a row that exists. Nothing if left out. */
  readonly assignments?: Sql;
}

/** All that differs between databases. */
export interface SqlSyntax {
  /** Begins each statement. */
  readonly prefix?: string;
  create(name: TableName): Sql[];
  /** One atomic statement. */
  upsert(upsert: Upsert): Sql;
  /** In an upsert, a column of the row that is being offered. */
  incoming(column: string): Sql;
  /** Follows `order by`. */
  limit(rows: number): Sql;
  /** The database rolled the statement back for a deadlock, or for a conflict under repeatable read. */
  isConflict(error: { code?: unknown; errno?: unknown; number?: unknown }): boolean;
}

export const tableOf = ({ schema, table }: TableName): Sql =>
  schema ? sql.id(schema, table) : sql.id(table);

const indexName = ({ table }: TableName): string => `${table}_expires_at`;

const columnsOf = (idType: string, binaryType: string): Sql =>
  sql.raw(
    `id ${idType} not null primary key, token varchar(128) not null, version bigint not null, ` +
      `expires_at bigint not null, payload ${binaryType} null`,
  );

const limit = (rows: number): Sql => sql`limit ${sql.lit(rows)}`;

const onConflict: Pick<SqlSyntax, 'upsert' | 'incoming' | 'limit'> = {
  upsert: ({ name, columns, rows, assignments }) =>
    sql`insert into ${tableOf(name)} (${columns}) values ${rows} on conflict (id) do ${
      assignments ? sql`update set ${assignments}` : sql`nothing`
    }`,
  incoming: (column) => sql.id('excluded', column),
  limit,
};

const postgres: SqlSyntax = {
  ...onConflict,
  prefix: OWN_STATEMENT,
  create: (name) => [
    sql`create table if not exists ${tableOf(name)} (${columnsOf('varchar(64) collate "C"', 'bytea')})`,
    sql`create index if not exists ${sql.id(indexName(name))} on ${tableOf(name)} (expires_at)`,
  ],
  isConflict: ({ code }) => code === '40P01' || code === '40001',
};

const sqlite: SqlSyntax = {
  ...onConflict,
  create: (name) => [
    sql`create table if not exists ${tableOf(name)} (${columnsOf('text', 'blob')})`,
    // SQLite puts the schema on the index, not on its table.
    sql`create index if not exists ${tableOf({ ...name, table: indexName(name) })}
      on ${sql.id(name.table)} (expires_at)`,
  ],
  isConflict: () => false,
};

const mysql: SqlSyntax = {
  create: (name) => [
    sql`create table if not exists ${tableOf(name)} (
      ${columnsOf('varchar(64) character set ascii collate ascii_bin', 'longblob')},
      index ${sql.id(indexName(name))} (expires_at)) engine = InnoDB`,
  ],
  upsert: ({ name, columns, rows, assignments = sql`id = id` }) =>
    sql`insert into ${tableOf(name)} (${columns}) values ${rows} on duplicate key update ${assignments}`,
  // MySQL 8 prefers a row alias, which MariaDB does not have.
  incoming: (column) => sql`values(${sql.id(column)})`,
  limit,
  isConflict: ({ errno }) => errno === 1213,
};

const sqlServer: SqlSyntax = {
  create: (name) => [
    sql`create table ${tableOf(name)} (
      ${columnsOf('nvarchar(64) collate Latin1_General_BIN2', 'varbinary(max)')},
      index ${sql.id(indexName(name))} (expires_at))`,
  ],
  // Without HOLDLOCK, two MERGEs can both find no row and both insert.
  upsert: ({ name, columns, rows, incomingColumns, assignments }) =>
    sql`merge into ${tableOf(name)} with (holdlock)
      using (values ${rows}) as _incoming (${columns}) on ${tableOf(name)}.id = _incoming.id collate Latin1_General_BIN2
      ${assignments ? sql`when matched then update set ${assignments}` : sql``}
      when not matched then insert (${columns}) values (${incomingColumns});`,
  incoming: (column) => sql.id('_incoming', column),
  limit: (rows) => sql`offset 0 rows fetch next ${sql.lit(rows)} rows only`,
  isConflict: ({ number }) => number === 1205,
};

const BY_SAMPLE: Record<string, SqlSyntax | undefined> = {
  '"a" $1': postgres,
  '"a" ?': sqlite,
  '`a` ?': mysql,
  '"a" @1': sqlServer,
};

/** Judges by how the dialect writes SQL, so a third-party dialect for these databases works too. */
export function syntaxOf(dialect: Dialect): SqlSyntax {
  const sample = sql`${sql.id('a')} ${1}`.compile(new Kysely({ dialect })).sql;
  const syntax = BY_SAMPLE[sample];
  if (syntax) return syntax;
  throw new Error(
    'sqlStore: "dialect" is not for PostgreSQL, MySQL, MariaDB, SQLite or SQL Server',
  );
}
