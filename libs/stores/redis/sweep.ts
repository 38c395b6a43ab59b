import { TagsInUse } from '../sweeping/tags-in-use.js';
import { SCRIPTS } from './lua/scripts.js';
import { epochOf, uniqueText } from './partition.js';
import type { Partition } from './partition.js';

/**
 * One pass over a partition's index, which lists what this package has stored and nothing else. It
 * frees the entries that are no longer valid, and then the tags that no entry has.
 */
export async function sweepPartition(
  partition: Partition,
  goOn: () => Promise<boolean>,
): Promise<void> {
  const start = await partition.now();
  await partition.run(SCRIPTS.markSweep, [':kept'], ['begin']);
  const inUse = new TagsInUse();

  async function visit(isWanted: (member: string) => boolean): Promise<boolean> {
    let cursor = '0';
    do {
      const [next, pairs] = (await partition.run(SCRIPTS.list, [':index', ':kept'], [cursor])) as [
        Buffer,
        Buffer[],
      ];
      const members = pairs
        .map(String)
        .filter((member, index) => index % 2 === 0 && isWanted(member));
      while (members.length > 0) {
        const tagLists = (await partition.run(
          SCRIPTS.sweep,
          ['', ':index', ...members],
          [uniqueText(), ...members],
        )) as Buffer[];
        for (const tags of members
          .splice(0, tagLists.length)
          .map((_, index) => String(tagLists[index])))
          for (const name of tags.split(' ')) inUse.add(name);
      }
      cursor = String(next);
      if (!(await goOn())) return false;
    } while (cursor !== '0');
    return true;
  }

  const isEntryKey = (member: string): boolean => member.startsWith(':entry:');
  const isUnused = (member: string): boolean =>
    !member.includes(epochOf(start)) || !inUse.mayHave(member.slice(member.lastIndexOf(':') + 1));
  if (await visit(isEntryKey)) await visit((member) => !isEntryKey(member) && isUnused(member));
  await partition.run(SCRIPTS.markSweep, [':kept'], ['end']);
}
