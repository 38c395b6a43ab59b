import { andThen, isPromise } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import type { Dependencies } from '../dependencies/index.js';
import { EVERY_READ, SCHEMA_TAG } from '../tracking/index.js';
import type { CatalogCache, CatalogLoader } from './catalog/catalog-cache.js';
import type { Catalog } from './catalog/catalog.js';
import { Effects } from './effects/effects.js';
import type { QueryResult } from './effects/row-keys.js';
import type { RunningTracker } from './running-tracker.js';
import type { Statement } from './sql/statement.js';
import { Transaction } from './transaction.js';

/** How one query ended. `rejected`: the server refused it. `unknown`: no answer came. */
export interface QueryOutcome {
  readonly state: 'done' | 'rejected' | 'unknown';
  readonly result?: QueryResult;
  /** What the server says, where the driver tells. */
  readonly inTransaction?: boolean;
}

/** Called when the query has ended. Its caller waits for the result, which never rejects. */
export type QueryEnd = (outcome: QueryOutcome) => Awaitable<void>;

interface SentQuery {
  readonly text: string;
  readonly statements: readonly Statement[];
  readonly values: readonly unknown[];
  readonly readers: readonly Dependencies[];
  readonly sentAt: number;
}

const isSameList = (one: unknown[], other: unknown[]): boolean =>
  one.length === other.length && one.every((value, index) => Object.is(value, other[index]));

/** Follows one connection: its reads become tags, and its writes evict when they are committed. */
export class Session {
  private transaction?: Transaction;
  private keepsSnapshots?: boolean;
  /** Callers get their results in the order of their queries. */
  private lastWait?: Promise<void>;

  constructor(
    private readonly tracker: RunningTracker,
    private readonly catalogs: CatalogCache,
    /** Nothing while the catalogue can only be had through this connection, and it is busy. */
    private readonly loaderFor: (isIdle: boolean) => CatalogLoader | undefined,
  ) {}

  begin(text: string, values: readonly unknown[], readers: readonly Dependencies[]): QueryEnd {
    const query = {
      text,
      statements: this.tracker.parser.parse(text),
      values,
      readers,
      sentAt: performance.now(),
    };
    const checked = this.tracker.checkSchemaFor(readers);
    const given = values.flat();
    return (outcome) => {
      // The caller has changed the values since, so nothing tells which the driver has sent.
      if (!isSameList(given, values.flat())) query.values = [];
      const wait = andThen(this.lastWait, () => andThen(checked, () => this.end(query, outcome)));
      if (!isPromise(wait)) return;
      const last = (this.lastWait = wait.then(
        () => void (this.lastWait === last && (this.lastWait = undefined)),
      ));
      return last;
    };
  }

  /** For a cursor, whose rows are used before it ends. */
  readNow(text: string, values: readonly unknown[], readers: readonly Dependencies[]): void {
    const catalog = this.catalogs.atHand;
    for (const statement of this.tracker.parser.parse(text))
      this.noteReads(
        { readers, sentAt: performance.now() },
        statement,
        new Effects(catalog).add(statement, values),
        catalog,
      );
  }

  /** An eviction that the application asked for may be about data that is not committed yet. */
  repeatAtCommit(tags: readonly string[]): void {
    this.transaction?.repeat(tags);
  }

  /** The connection has gone, and the server has rolled back. */
  close(): void {
    this.tracker.inTransaction.delete(this);
  }

  private end(query: SentQuery, outcome: QueryOutcome): Awaitable<void> {
    const { statements, values, readers } = query;
    const needsCatalog = statements.some(
      ({ reads, writes, functions, possibleCalls }) =>
        writes.length + functions.length > 0 ||
        (reads.length + possibleCalls.size > 0 && readers.length > 0),
    );
    if (
      !needsCatalog &&
      statements.every(({ reads }) => reads.length > 0) &&
      !statements.some(({ hidden }) => hidden)
    ) {
      if (this.transaction) this.transaction.firstQueryAt ??= query.sentAt;
      return;
    }
    const isIdle = !(outcome.inTransaction ?? this.transaction) && outcome.state === 'done';
    const loader =
      needsCatalog && !this.transaction?.tags.has(SCHEMA_TAG) ? this.loaderFor(isIdle) : undefined;
    const resolve = (catalog: Catalog | undefined): Awaitable<void> => {
      const result = statements.length === 1 ? outcome.result : undefined;
      const effects = statements.map((statement) =>
        new Effects(catalog).add(statement, values, result),
      );
      const missing = effects.find((each) => each.missing)?.missing;
      if (catalog && loader && missing && outcome.state === 'done' && this.catalogs.doubt(missing))
        return andThen(this.catalogs.get(loader), resolve);
      return this.apply(query, outcome, effects, catalog);
    };
    return andThen(this.catalogs.get(loader), resolve);
  }

  private apply(
    query: SentQuery,
    outcome: QueryOutcome,
    effects: Effects[],
    catalog: Catalog | undefined,
  ): Awaitable<void> {
    const { statements } = query;
    // A procedure may have committed before it failed, and so may an earlier statement.
    const hadNoEffect =
      outcome.state === 'rejected' &&
      statements.length === 1 &&
      !/^\s*(call|do)\b/i.test(query.text);
    const committed: string[] = [];
    const wasOpen = this.transaction !== undefined;
    for (const [index, statement] of statements.entries()) {
      const each = effects[index]!;
      this.noteReads(query, statement, each, catalog);
      if (hadNoEffect) {
        if (statement.control === 'commit') this.transaction = undefined;
        continue;
      }
      if (each.doubt && (each.hasWritten || query.readers.length > 0))
        this.tracker.noteDoubt(query.text, each.doubt);
      if (each.hasWritten) {
        const tags = each.changesSchema ? [...each.writes, SCHEMA_TAG] : each.writes;
        if (!this.transaction && outcome.inTransaction && statements.length === 1)
          this.transaction = new Transaction();
        if (this.transaction) this.transaction.add(tags);
        else committed.push(...tags);
      }
      this.control(statement, committed);
    }
    // After an error among several statements, nothing tells which of them ran.
    const mayHaveEnded = outcome.state !== 'done' && !hadNoEffect && statements.length > 1;
    if (outcome.inTransaction === false || mayHaveEnded) this.collect(committed);
    if (outcome.inTransaction === false) this.transaction = undefined;
    if (outcome.inTransaction) this.transaction ??= new Transaction();
    if (this.transaction) this.tracker.inTransaction.add(this);
    else if (wasOpen) this.tracker.inTransaction.delete(this);
    if (committed.length === 0) return;
    const evicted = this.tracker.evictCommitted(committed, outcome.state === 'unknown');
    // Such a connection could not load the catalogue in the middle of its next transaction.
    const loader =
      committed.includes(SCHEMA_TAG) &&
      !this.transaction &&
      !this.loaderFor(false) &&
      this.loaderFor(outcome.state === 'done');
    return loader ? evicted.then(async () => void (await this.catalogs.get(loader))) : evicted;
  }

  private control({ control, chains, isolation }: Statement, committed: string[]): void {
    const { keepsSnapshot } = this.transaction ?? {};
    if (control === 'commit') this.collect(committed);
    if (control === 'commit' || control === 'rollback') this.transaction = undefined;
    if (control === 'begin' || chains)
      this.transaction ??= Object.assign(new Transaction(), { keepsSnapshot });
    if (isolation?.scope === 'session') this.keepsSnapshots = isolation.keepsSnapshot;
    else if (isolation && this.transaction)
      this.transaction.keepsSnapshot = isolation.keepsSnapshot;
  }

  private collect(committed: string[]): void {
    const { transaction } = this;
    if (!transaction?.hasWritten) return;
    for (const tag of [...transaction.tags, ...transaction.repeated]) committed.push(tag);
  }

  private noteReads(
    { readers, sentAt }: Pick<SentQuery, 'readers' | 'sentAt'>,
    statement: Statement,
    { reads }: Effects,
    catalog: Catalog | undefined,
  ): void {
    const { transaction } = this;
    if (transaction && !statement.control && !statement.isolation)
      transaction.firstQueryAt ??= sentAt;
    // A built-in function may read the schema, as `enum_range` does.
    if (statement.functions.length > 0) for (const reader of readers) reader.tags.add(EVERY_READ);
    if (reads.length === 0) return;
    const keepsSnapshot =
      statement.hidden === 'cursor' ||
      (transaction?.keepsSnapshot ?? this.keepsSnapshots ?? catalog?.keepsSnapshots ?? true);
    const snapshotAt =
      keepsSnapshot && transaction
        ? transaction.firstQueryAt!
        : statement.hidden === 'cursor'
          ? 0
          : sentAt;
    for (const reader of readers) {
      reader.add(reads);
      reader.tags.add(EVERY_READ);
      const isTooOld = keepsSnapshot && snapshotAt < sentAt && snapshotAt < (reader.fencedAt ?? 0);
      if (transaction?.hasWritten || isTooOld || !this.tracker.seesAllWrites)
        reader.isStorable = false;
      if (catalog?.isReplica) reader.backdate(this.tracker.replicaTime(snapshotAt));
    }
  }
}
