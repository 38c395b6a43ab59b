import { sql } from 'kysely';
import type { SqlSession } from './sql-session.js';
import { tableOf } from './sql-syntax.js';
import type { Sql, SqlSyntax, TableName } from './sql-syntax.js';

/** An entry, a tag, a lock or a counter. */
export interface Row {
  readonly id: string;
  readonly token: string;
  readonly version: number;
  readonly expires_at: number;
  readonly payload?: Buffer;
}

type Change = Partial<Omit<Row, 'id'>>;

/** What an upsert does to the columns of a row that exists. The others are kept. */
export type Merge = Partial<Record<keyof Change, 'replace' | 'raise'>>;

/** Drivers give a bigint as a number, a string or a BigInt, and bytes in several forms. */
interface DriverRow extends Pick<Row, 'id' | 'token'> {
  readonly version: number | string | bigint;
  readonly expires_at: number | string | bigint;
  readonly payload?: Uint8Array | ArrayBuffer | null;
}

/** Rows in one statement. SQL Server takes 2,100 parameters, and older SQLite 999. */
export const BATCH = 200;

const SMALL_COLUMNS = sql`id, token, version, expires_at`;

/** The statements that the store is made of. */
export class CacheTable {
  private readonly table: Sql;

  constructor(
    private readonly session: SqlSession,
    private readonly syntax: SqlSyntax,
    private readonly name: TableName,
  ) {
    this.table = tableOf(name);
  }

  async findWithPayload(id: string): Promise<Row | undefined> {
    return (await this.select(sql`${SMALL_COLUMNS}, payload`, sql`id = ${id}`))[0];
  }

  async find(ids: readonly string[]): Promise<Map<string, Row>> {
    const found = new Map<string, Row>();
    for (const batch of batchesOf(ids)) {
      const rows = await this.select(SMALL_COLUMNS, sql`id in (${sql.join(batch)})`);
      for (const row of rows) found.set(row.id, row);
    }
    return found;
  }

  /** The next rows of a kind, in the order of their ids, with the start of each payload. */
  page(kind: string, after: string, payloadBytes: number): Promise<Row[]> {
    const columns = sql`${SMALL_COLUMNS}, substring(payload, 1, ${sql.lit(payloadBytes)}) as payload`;
    return this.select(
      columns,
      sql`id > ${after || `${kind}:`} and id < ${`${kind};`} order by id ${this.syntax.limit(BATCH)}`,
    );
  }

  /** Shortens the life of these rows, unless they have been written since they were read. */
  async expire(rows: readonly Row[], at: number, onlyIfAt?: number): Promise<void> {
    if (rows.length === 0) return;
    const [ids, tokens] = [rows.map(({ id }) => id), [...new Set(rows.map(({ token }) => token))]];
    const unchanged = onlyIfAt === undefined ? sql`` : sql`and expires_at = ${onlyIfAt}`;
    await this.session.run(sql`update ${this.table} set expires_at = ${at}
      where id in (${sql.join(ids)}) and token in (${sql.join(tokens)}) ${unchanged}`);
  }

  findExpired(now: number): Promise<Row[]> {
    const oldest = sql`expires_at <= ${now} order by expires_at ${this.syntax.limit(BATCH)}`;
    return this.select(SMALL_COLUMNS, oldest);
  }

  /** The rows have distinct ids, and either all or none have a payload. */
  async upsert(rows: readonly Row[], merge: Merge = {}): Promise<void> {
    const assignments = Object.entries(merge).map(([column, how]) => this.assignment(column, how));
    // Statements that lock their rows in one order seldom deadlock.
    for (const batch of batchesOf(rows.toSorted((a, b) => (a.id < b.id ? -1 : 1)))) {
      const columns = Object.keys(batch[0] as Row) as (keyof Row)[];
      const tupleOf = (row: Row): Sql => sql`(${sql.join(columns.map((column) => row[column]))})`;
      const statement = this.syntax.upsert({
        name: this.name,
        columns: sql.join(columns.map((column) => sql.id(column))),
        incomingColumns: sql.join(columns.map((column) => this.syntax.incoming(column))),
        rows: sql.join(batch.map(tupleOf)),
        assignments: assignments.length > 0 ? sql.join(assignments) : undefined,
      });
      await this.session.run(statement);
    }
  }

  /** Changes the row if it still has this token and has not expired. */
  async update({ id, token }: Pick<Row, 'id' | 'token'>, change: Change): Promise<void> {
    const given = Object.entries(change).filter(([, value]) => value !== undefined);
    if (given.length === 0) return;
    const assignments = sql.join(given.map(([column, value]) => sql`${sql.id(column)} = ${value}`));
    await this.session.run(sql`update ${this.table} set ${assignments}
      where id = ${id} and token = ${token} and expires_at > ${Date.now()}`);
  }

  async increment(id: string): Promise<void> {
    await this.session.run(sql`update ${this.table} set version = version + 1 where id = ${id}`);
  }

  async delete(id: string, token?: string): Promise<void> {
    const sameToken = token === undefined ? sql`` : sql`and token = ${token}`;
    await this.session.run(sql`delete from ${this.table} where id = ${id} ${sameToken}`);
  }

  /** Spares a row that was given more time or a later version since it was read. */
  async deleteExpired(ids: readonly string[], now: number, maxVersion: number): Promise<void> {
    await this.session.run(sql`delete from ${this.table}
      where id in (${sql.join(ids)}) and expires_at <= ${now} and version <= ${maxVersion}`);
  }

  private assignment(column: string, how: 'replace' | 'raise'): Sql {
    const incoming = this.syntax.incoming(column);
    if (how === 'replace') return sql`${sql.id(column)} = ${incoming}`;
    const present = sql`${this.table}.${sql.id(column)}`;
    return sql`${sql.id(column)} = case when ${incoming} > ${present} then ${incoming} else ${present} end`;
  }

  private async select(columns: Sql, condition: Sql): Promise<Row[]> {
    const query = sql`select ${columns} from ${this.table} where ${condition}`;
    return (await this.session.run<DriverRow>(query)).map((row) => ({
      id: row.id,
      token: row.token,
      version: Number(row.version),
      expires_at: Number(row.expires_at),
      payload: row.payload ? toBuffer(row.payload) : undefined,
    }));
  }
}

function toBuffer(bytes: Uint8Array | ArrayBuffer): Buffer {
  if (!ArrayBuffer.isView(bytes)) return Buffer.from(bytes);
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

function* batchesOf<T>(items: readonly T[]): Generator<T[]> {
  for (let start = 0; start < items.length; start += BATCH) yield items.slice(start, start + BATCH);
}
