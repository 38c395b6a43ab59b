import { setTimeout as sleep } from 'node:timers/promises';
import { tagsInRecord } from '../record.js';
import { TagsInUse } from '../sweeping/tags-in-use.js';
import { BATCH, CacheTable, type Row } from './cache-table.js';
import { EVICTION_MEMORY, SqlFence, proofOf } from './sql-fence.js';

/** Nearly every record has its tags within this many bytes. */
const RECORD_START = 2048;
/** Time for the writes that are under way to reach the table. */
const SETTLING_TIME = 1000;

/**
 * Hands the clean-up this namespace's evicted entries, and then its tags that no entry has, a page
 * at a time. A tag may come into use meanwhile, so it is first given notice, which its use lifts.
 */
export class TableSweep {
  private readonly inUse = new TagsInUse();

  constructor(
    private readonly table: CacheTable,
    private readonly fence: SqlFence,
    private readonly idsOf: (tags: readonly string[]) => string[],
    private readonly goOn: () => Promise<boolean>,
  ) {}

  async run(): Promise<void> {
    if (!(await this.visit('entry1', (rows) => this.checkEntries(rows)))) return;
    const notice = Date.now() + EVICTION_MEMORY;
    let noticed = 0;
    await this.visit('tag1', (rows) => {
      // A tag that ends soon may be the memory of an eviction.
      const unused = rows.filter(
        (row) =>
          this.isOwn(row) &&
          !this.inUse.mayHave(row.id) &&
          row.expires_at > notice + EVICTION_MEMORY,
      );
      noticed += unused.length;
      return this.table.expire(unused, notice);
    });
    if (noticed === 0) return;
    await sleep(SETTLING_TIME, undefined, { ref: false });
    if (!(await this.visit('entry1', (rows) => this.checkEntries(rows)))) return;
    await this.visit('tag1', (rows) =>
      this.table.expire(
        rows.filter((row) => row.expires_at === notice && this.isOwn(row)),
        0,
        notice,
      ),
    );
  }

  /** Says whether it has reached the end. */
  private async visit(kind: string, check: (rows: Row[]) => Promise<void>): Promise<boolean> {
    for (let after = ''; await this.goOn();) {
      const rows = await this.table.page(kind, after, RECORD_START);
      await check(rows);
      if (rows.length < BATCH) return true;
      after = rows.at(-1)!.id;
    }
    return false;
  }

  private async checkEntries(rows: Row[]): Promise<void> {
    const idLists: string[][] = [];
    for (const row of rows) idLists.push(await this.tagIdsOf(row));
    const tags = await this.table.find([...new Set(idLists.flat())]);
    const [evicted, tooShort] = [[] as Row[], new Set<string>()];
    let until = 0;
    for (const [index, row] of rows.entries()) {
      const ids = idLists[index]!;
      if (!row.token.startsWith(proofOf(ids, tags))) evicted.push(row);
      else
        for (const id of ids) {
          this.inUse.add(id);
          if ((tags.get(id)?.expires_at ?? Infinity) >= row.expires_at) continue;
          tooShort.add(id);
          until = Math.max(until, row.expires_at);
        }
    }
    await this.fence.keepUntil([...tooShort], until);
    await this.table.expire(
      evicted.filter((row) => this.isOwn(row)),
      0,
    );
  }

  private async tagIdsOf({ id, payload }: Row): Promise<string[]> {
    const record =
      payload &&
      (tagsInRecord(payload) ? payload : (await this.table.findWithPayload(id))?.payload);
    return this.idsOf((record && tagsInRecord(record)) ?? []);
  }

  private isOwn({ token }: Row): boolean {
    return token.endsWith(this.fence.owner);
  }
}
