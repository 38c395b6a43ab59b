import { randomUUID } from 'node:crypto';
import { digest } from '../digest.js';
import { BATCH } from './cache-table.js';
import type { CacheTable, Row } from './cache-table.js';

/** Counts evictions. */
const CLOCK = 'clock';
/** The latest eviction whose row may have been cleaned up. Work older than this is refused. */
const FLOOR = 'floor';

const NO_BYTES = Buffer.alloc(0);

/** How long an eviction is remembered when no entry needs its tag. */
export const EVICTION_MEMORY = 10 * 60_000;
/** A tag outlives its entries by this much, so that most writes leave a busy tag's row alone. */
const TAG_SLACK = 60_000;

/**
 * Eviction without transactions. A tag's row has a random token, which every eviction replaces, and
 * the clock's value at its last eviction. An entry carries a proof of the tokens that it was stored
 * under, so an eviction that overlaps a write voids the entry in whichever order the two commit,
 * and a row that is deleted and made again matches no old entry.
 */
export class SqlFence {
  /** `owner` ends each token, so that a sweep can tell its namespace's rows in a shared table. */
  constructor(
    private readonly table: CacheTable,
    readonly owner: string,
  ) {}

  newToken(): string {
    return `${randomUUID()}${this.owner}`;
  }

  async now(): Promise<number> {
    const counters = await this.table.find([CLOCK, FLOOR]);
    const [clock, floor] = [counters.get(CLOCK)?.version, counters.get(FLOOR)?.version];
    if (clock !== undefined && floor !== undefined) {
      if (clock >= floor) return clock;
      await this.raise(CLOCK, floor);
    } else {
      // Starting from the time puts an emptied table ahead of all stamps that it gave out before.
      const start = Date.now() * 1000;
      await this.table.upsert([counter(CLOCK, start), counter(FLOOR, start)]);
    }
    return this.now();
  }

  evict(ids: readonly string[]): Promise<number> {
    // No entry needs the row any longer, however long it was to last.
    return this.tickAfter((version) =>
      this.table.upsert(this.tagRows(ids, version, Date.now() + EVICTION_MEMORY), {
        token: 'replace',
        version: 'raise',
        expires_at: 'replace',
      }),
    );
  }

  /**
   * Evicts one tag of each entry and stores the entry, in one statement. `rowOf` makes its row.
   */
  async replace(
    entries: readonly {
      ids: string[];
      evicted: string;
      deleteAt: number;
      rowOf(proof: string): Row | undefined;
    }[],
  ): Promise<void> {
    const evicted = new Set(entries.map((each) => each.evicted));
    const others = [...new Set(entries.flatMap(({ ids }) => ids))].filter((id) => !evicted.has(id));
    const until = Math.max(Date.now(), ...entries.map(({ deleteAt }) => deleteAt));
    let rows = await this.table.find(others);
    if (await this.extend(others, rows, until)) rows = await this.table.find(others);
    await this.tickAfter((version) => {
      const tags = this.tagRows([...evicted], version, until + EVICTION_MEMORY);
      for (const row of tags) rows.set(row.id, row);
      const stored = entries.flatMap((each) => each.rowOf(proofOf(each.ids, rows)) ?? []);
      return this.table.upsert([...tags.map((row) => ({ ...row, payload: NO_BYTES })), ...stored], {
        token: 'replace',
        version: 'raise',
        expires_at: 'replace',
        payload: 'replace',
      });
    });
  }

  /** The proof for an entry that lives until `deleteAt`, unless a tag was evicted after `since`. */
  async admit(
    ids: readonly string[],
    since: number,
    deleteAt: number,
  ): Promise<string | undefined> {
    // The floor is read last: the clean-up raises it before it deletes.
    let rows = await this.table.find([...ids, FLOOR]);
    if (await this.extend(ids, rows, deleteAt)) rows = await this.table.find([...ids, FLOOR]);
    const isUntouched = (id: string): boolean => (rows.get(id)?.version ?? Infinity) <= since;
    return ids.every(isUntouched) && isUntouched(FLOOR) ? proofOf(ids, rows) : undefined;
  }

  async proof(ids: readonly string[]): Promise<string> {
    return proofOf(ids, await this.table.find(ids));
  }

  async keepUntil(ids: readonly string[], deleteAt: number): Promise<void> {
    await this.extend(ids, await this.table.find(ids), deleteAt);
  }

  /** Deletes one batch of expired rows of every kind, and says whether more may remain. */
  async sweep(): Promise<boolean> {
    const now = Date.now();
    const rows = await this.table.findExpired(now);
    if (rows.length === 0) return false;
    const latest = Math.max(...rows.map((row) => row.version));
    if (latest > 0) await this.raise(FLOOR, latest);
    const ids = rows.map((row) => row.id);
    await this.table.deleteExpired(ids, now, latest);
    return rows.length === BATCH;
  }

  private async extend(
    ids: readonly string[],
    rows: Map<string, Row>,
    until: number,
  ): Promise<boolean> {
    const short = ids.filter((id) => (rows.get(id)?.expires_at ?? -Infinity) < until);
    await this.table.upsert(this.tagRows(short, 0, until + TAG_SLACK), { expires_at: 'raise' });
    return short.length > 0;
  }

  /**
   * The clock shows an eviction only once it holds. Otherwise, work that starts between the two could
   * use an evicted value and pass the fence. If another node has ticked first, it is made again.
   */
  private async tickAfter(write: (version: number) => Promise<void>): Promise<number> {
    const version = (await this.now()) + 1;
    await write(version);
    const clock = await this.tick();
    if (clock === version) return clock;
    await write(clock + 1);
    return this.tick();
  }

  private async tick(): Promise<number> {
    await this.table.increment(CLOCK);
    return this.now();
  }

  private tagRows(ids: readonly string[], version: number, expiresAt: number): Row[] {
    const token = this.newToken();
    return ids.map((id) => ({ id, token, version, expires_at: Math.ceil(expiresAt) }));
  }

  private raise(id: string, version: number): Promise<void> {
    return this.table.upsert([counter(id, version)], { version: 'raise' });
  }
}

function counter(id: string, version: number): Row {
  return { id, token: id, version, expires_at: Number.MAX_SAFE_INTEGER };
}

export function proofOf(ids: readonly string[], rows: Map<string, Row>): string {
  return digest(JSON.stringify(ids.map((id) => rows.get(id)?.token)));
}
