import { Logger } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import type { Awaitable } from '../common/index.js';
import type { DatedStamp, Dependencies } from '../dependencies/index.js';
import { toMilliseconds } from '../options/index.js';
import {
  ANY_WRITE,
  EVERY_READ,
  SCHEMA_TAG,
  SchemaVersion,
  StampHistory,
} from '../tracking/index.js';
import type { TrackingHost } from '../tracking/index.js';
import { CatalogCache } from './catalog/catalog-cache.js';
import { Catalog } from './catalog/catalog.js';
import type { Session } from './session.js';
import type { SqlParser } from './sql/parser.js';
import type { PostgresTrackerOptions } from './tracker.options.js';
import { LateCommits } from './late-commits.js';

const MAX_DATABASES = 200;

/** One application's tracker: what all of its connections share. */
export class RunningTracker {
  readonly inTransaction = new Set<Session>();
  readonly schema: SchemaVersion;
  readonly lateCommits = new LateCommits((tags) => this.host.evict(tags));
  /** False while the listener for outside writes is cut off. */
  seesAllWrites = true;
  private readonly databases = new LRUCache<string | object, CatalogCache>({ max: MAX_DATABASES });
  private readonly checked = new WeakMap<Dependencies, Awaitable<unknown>>();
  private readonly described = new LRUCache<string, string>({
    maxSize: 2 ** 20,
    sizeCalculation: (_, text) => text.length + 500,
  });
  private readonly history?: StampHistory;
  private hasWarnedOfReplica = false;

  constructor(
    readonly host: TrackingHost,
    readonly parser: SqlParser,
    readonly options: PostgresTrackerOptions,
  ) {
    this.schema = new SchemaVersion(host.engine.store, () => this.forgetCatalogs());
    if (options.replicaLag !== undefined)
      this.history = new StampHistory(host.engine.store, toMilliseconds(options.replicaLag));
    host.hooks.listeners.push((tags) =>
      this.inTransaction.forEach((session) => session.repeatAtCommit(tags)),
    );
  }

  /** `database` is an address, or the object that stands for an embedded one. */
  catalogsOf(database: string | object): CatalogCache {
    let catalogs = this.databases.get(database);
    if (!catalogs) {
      catalogs = new CatalogCache(
        (data) => new Catalog(data, this.parser, this.options),
        () => void this.evictCommitted([EVERY_READ, SCHEMA_TAG]),
      );
      this.databases.set(database, catalogs);
    }
    return catalogs;
  }

  /** Once for each computation. DDL that comes later evicts what it has read. */
  checkSchemaFor(readers: readonly Dependencies[]): Awaitable<unknown> {
    const [reader] = readers;
    if (reader?.fencedAt === undefined) return undefined;
    if (readers.length > 1) return this.schema.check();
    if (!this.checked.has(reader)) this.checked.set(reader, this.schema.check());
    return this.checked.get(reader);
  }

  /** Never rejects. */
  async evictCommitted(tags: readonly string[], mayCommitLater = false): Promise<void> {
    const all = [...new Set([...tags, ANY_WRITE])];
    if (mayCommitLater) this.lateCommits.add(all);
    if (all.includes(SCHEMA_TAG)) {
      this.forgetCatalogs();
      await this.host.evict(all);
      return void (await this.schema.check());
    }
    // If another node has changed the schema, these tags came from an old catalogue.
    const [, hasChanged] = await Promise.all([
      this.host.evict(all),
      Promise.resolve(this.schema.check()),
    ]);
    if (hasChanged) await this.host.evict([EVERY_READ]);
  }

  /** The logical time that a replica has surely reached at this moment. */
  replicaTime(moment: number): DatedStamp | undefined {
    if (!this.history && !this.hasWarnedOfReplica)
      new Logger('PostgresTracker').warn(
        'What is read from a replica is not cached, unless postgresTracker has a replicaLag.',
      );
    this.hasWarnedOfReplica = true;
    return this.history?.before(moment);
  }

  noteDoubt(text: string, reason: string): void {
    const { observe } = this.host.events;
    if (!observe) return;
    const statement = this.described.get(text) ?? this.parser.describe(text);
    this.described.set(text, statement);
    observe({ kind: 'not-understood', statement, reason });
  }

  stop(): void {
    this.history?.stop();
    this.lateCommits.stop();
  }

  private forgetCatalogs(): void {
    for (const catalogs of this.databases.values()) catalogs.forget();
  }
}
