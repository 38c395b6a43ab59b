import { tagsInRecord } from '../record.js';
import { TagsInUse } from '../sweeping/tags-in-use.js';
import { BATCH } from './cache-table.js';
import type { CacheTable, Row } from './cache-table.js';
import { EVICTION_MEMORY, proofOf } from './sql-fence.js';

/** Nearly every record has its tags within this many bytes. */
const RECORD_START = 2048;

/**
 * One pass over the table, a page at a time. It hands the clean-up this namespace's evicted entries,
 * and then its tags that no entry has.
 */
export async function sweepTable(
  table: CacheTable,
  owner: string,
  idsOf: (tags: readonly string[]) => string[],
  goOn: () => Promise<boolean>,
): Promise<void> {
  const inUse = new TagsInUse();
  const isOwn = ({ token }: Row): boolean => token.endsWith(owner);

  async function visit(
    kind: string,
    unwantedAmong: (rows: Row[]) => Promise<Row[]> | Row[],
  ): Promise<boolean> {
    for (let after = ''; await goOn();) {
      const rows = await table.page(kind, after, RECORD_START);
      await table.expire((await unwantedAmong(rows)).filter(isOwn));
      if (rows.length < BATCH) return true;
      after = rows.at(-1)!.id;
    }
    return false;
  }

  async function evictedAmong(rows: Row[]): Promise<Row[]> {
    const idLists: string[][] = [];
    for (const { id, payload } of rows) {
      const record =
        payload && (tagsInRecord(payload) ? payload : (await table.findWithPayload(id))?.payload);
      idLists.push(idsOf((record && tagsInRecord(record)) ?? []));
    }
    const tags = await table.find([...new Set(idLists.flat())]);
    return rows.filter(({ token }, index) => {
      const isValid = token.startsWith(proofOf(idLists[index]!, tags));
      if (isValid) for (const id of idLists[index]!) inUse.add(id);
      return !isValid;
    });
  }

  // A tag that ends soon may be the memory of an eviction, or belong to an entry on its way.
  const unusedAmong = (rows: Row[]): Row[] =>
    rows.filter(
      ({ id, expires_at }) => !inUse.mayHave(id) && expires_at > Date.now() + 2 * EVICTION_MEMORY,
    );
  if (await visit('entry1', evictedAmong)) await visit('tag1', unusedAmong);
}
