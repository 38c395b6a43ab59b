import { setTimeout as sleep } from 'node:timers/promises';
import { Kysely, sql, type Dialect } from 'kysely';
import { tableOf, type Sql, type SqlSyntax, type TableName } from './sql-syntax.js';

interface SessionOptions {
  readonly name: TableName;
  readonly createTable: boolean;
  readonly closePool: boolean;
}

const CONFLICT_ATTEMPTS = 20;

/** Runs single statements, each its own transaction, once the table is known to exist. */
export class SqlSession {
  private readonly db: Kysely<unknown>;
  private prepared?: Promise<void>;
  private users = 0;

  constructor(
    dialect: Dialect,
    private readonly syntax: SqlSyntax,
    private readonly options: SessionOptions,
  ) {
    this.db = new Kysely({ dialect });
  }

  /** Returns the function with which to leave. */
  join(): () => Promise<void> {
    this.users++;
    return async () => {
      if (--this.users === 0 && this.options.closePool) await this.db.destroy();
    };
  }

  async run<Row>(statement: Sql): Promise<Row[]> {
    for (let attempt = 1; ; attempt++) {
      try {
        await (this.prepared ??= this.prepare());
        return (await this.execute(statement)) as Row[];
      } catch (error) {
        if (attempt < CONFLICT_ATTEMPTS && this.syntax.isConflict(error ?? {})) {
          await sleep(Math.random() * attempt);
          continue;
        }
        // The database may come back without the table.
        this.prepared = undefined;
        throw error;
      }
    }
  }

  private async execute(statement: Sql): Promise<unknown[]> {
    return (await sql`${sql.raw(this.syntax.prefix ?? '')}${statement}`.execute(this.db)).rows;
  }

  private async prepare(): Promise<void> {
    if (!this.options.createTable || (await this.hasTable())) return;
    try {
      for (const statement of this.syntax.create(this.options.name)) await this.execute(statement);
    } catch (error) {
      // "If not exists" still fails in PostgreSQL when another node is creating the same table.
      if (!(await this.hasTable())) throw error;
    }
  }

  private hasTable(): Promise<boolean> {
    return this.execute(sql`select id from ${tableOf(this.options.name)} where 1 = 0`).then(
      () => true,
      () => false,
    );
  }
}
