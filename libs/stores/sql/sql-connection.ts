import { randomUUID } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type {
  Entry,
  EntryChange,
  Lease,
  Replacement,
  Stamp,
  StoreConnection,
  StoreContext,
  StoreUsage,
} from '../cache-store.js';
import { digest } from '../digest.js';
import { decodeRecord, encodeRecord } from '../record.js';
import { Sweeper } from '../sweeping/sweeper.js';
import type { CacheTable, Row } from './cache-table.js';
import { SqlFence } from './sql-fence.js';
import { TableSweep } from './sweep.js';

interface SqlLimits {
  readonly cleanupInterval: number;
  readonly maxEntrySize: number;
}

export class SqlConnection implements StoreConnection {
  private readonly fence: SqlFence;
  /** The token of the row that each returned entry came from. */
  private readonly tokens = new WeakMap<Entry, string>();
  private readonly timer: NodeJS.Timeout;
  private readonly sweeper: Sweeper;
  private cleaning = false;
  private closed = false;

  constructor(
    private readonly table: CacheTable,
    private readonly leaveSession: () => Promise<void>,
    private readonly context: StoreContext,
    private readonly limits: SqlLimits,
  ) {
    const owner = `@${digest(context.namespace).slice(0, 12)}`;
    this.fence = new SqlFence(table, owner);
    this.sweeper = new Sweeper(
      (goOn) => new TableSweep(table, this.fence, (tags) => this.tagIds(tags), goOn).run(),
      limits.cleanupInterval,
    );
    this.timer = setInterval(() => void this.cleanUp(), limits.cleanupInterval).unref();
  }

  async get(key: string, triesLeft = 5): Promise<Entry | undefined> {
    const row = await this.table.findWithPayload(this.idOf('entry', key));
    if (!row?.payload || row.expires_at <= Date.now()) return undefined;
    const record = decodeRecord(row.payload);
    if (!record) return undefined;
    const proof = await this.fence.proof(this.tagIds(record.tags));
    if (!row.token.startsWith(`${proof}:`)) {
      // It may have been replaced between the two queries.
      const present = triesLeft > 0 && (await this.table.find([row.id])).get(row.id);
      return present && present.token !== row.token ? this.get(key, triesLeft - 1) : undefined;
    }
    // The column decides, so that a sliding expiry moves without rewriting the payload.
    const entry = { ...record, deleteAt: row.expires_at };
    this.tokens.set(entry, row.token);
    return entry;
  }

  now(): Promise<Stamp> {
    return this.fence.now();
  }

  async set(key: string, entry: Entry, since: Stamp): Promise<boolean> {
    const payload = encodeRecord(entry);
    if (payload.length > this.limits.maxEntrySize) return false;
    const expires_at = Math.floor(entry.deleteAt);
    const proof = await this.fence.admit(this.tagIds(entry.tags), Number(since), expires_at);
    if (proof === undefined) return false;
    const token = `${proof}:${this.fence.newToken()}`;
    await this.table.upsert(
      [{ id: this.idOf('entry', key), token, version: 0, expires_at, payload }],
      {
        token: 'replace',
        expires_at: 'replace',
        payload: 'replace',
      },
    );
    return true;
  }

  async amend(key: string, entry: Entry, change: EntryChange): Promise<void> {
    const token = this.tokens.get(entry);
    const payload = change.payload && encodeRecord({ ...entry, payload: change.payload });
    if (!token || (payload && payload.length > this.limits.maxEntrySize)) return;
    const expires_at = change.deleteAt && Math.floor(change.deleteAt);
    if (expires_at) await this.fence.keepUntil(this.tagIds(entry.tags), expires_at);
    await this.table.update({ id: this.idOf('entry', key), token }, { payload, expires_at });
  }

  delete(key: string): Promise<void> {
    this.sweeper.schedule();
    return this.table.delete(this.idOf('entry', key));
  }

  evict(tags: readonly string[]): Promise<Stamp> {
    this.sweeper.schedule();
    return this.fence.evict(this.tagIds(tags));
  }

  async replace(replacements: readonly Replacement[]): Promise<boolean[]> {
    const entries = replacements.map(({ key, entry, tag }) => {
      const [payload, deleteAt] = [encodeRecord(entry), Math.floor(entry.deleteAt)];
      const fits = payload.length <= this.limits.maxEntrySize;
      const rowOf = (proof: string): Row | undefined =>
        fits
          ? {
              id: this.idOf('entry', key),
              token: `${proof}:${this.fence.newToken()}`,
              version: 0,
              expires_at: deleteAt,
              payload,
            }
          : undefined;
      return {
        ids: this.tagIds(entry.tags),
        evicted: this.idOf('tag', tag),
        deleteAt,
        rowOf,
        fits,
      };
    });
    this.sweeper.schedule();
    await this.fence.replace(entries);
    return entries.map(({ fits }) => fits);
  }

  async lock(key: string, leaseTime: number): Promise<Lease | undefined> {
    const [id, token] = [this.idOf('lock', key), randomUUID()];
    const leaseEnd = (): number => Math.ceil(Date.now() + leaseTime);
    const holder = (await this.table.find([id])).get(id);
    if (holder && holder.expires_at > Date.now()) return undefined;
    if (holder) await this.table.deleteExpired([id], Date.now(), 0);
    await this.table.upsert([{ id, token, version: 0, expires_at: leaseEnd() }]);
    if ((await this.table.find([id])).get(id)?.token !== token) return undefined;
    return {
      renew: () => this.table.update({ id, token }, { expires_at: leaseEnd() }),
      release: () => this.table.delete(id, token),
    };
  }

  /** Counting would scan the table. */
  usage(): StoreUsage {
    return {};
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    clearInterval(this.timer);
    this.sweeper.stop();
    await this.leaveSession();
  }

  private async cleanUp(): Promise<void> {
    if (this.cleaning) return;
    this.cleaning = true;
    try {
      // SQLite answers without leaving the microtask queue, which would starve requests.
      while (!this.closed && (await this.fence.sweep())) await nextTurn();
    } catch (error) {
      if (!this.closed) this.context.onError(error);
    } finally {
      this.cleaning = false;
    }
  }

  private tagIds(tags: readonly string[]): string[] {
    return [...new Set(tags)].map((tag) => this.idOf('tag', tag));
  }

  /** A digest has a fixed length and no character that a collation could fold. */
  private idOf(kind: 'entry' | 'tag' | 'lock', name: string): string {
    return `${kind}1:${digest(JSON.stringify([this.context.namespace, name]))}`;
  }
}
