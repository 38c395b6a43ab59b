import { count } from '../../../harness/figures.js';
import { startSubject } from '../machine.js';
import { formatComparison } from '../report.js';
import { interleave, scenario } from '../scenario.js';
import type { Scenario } from '../scenario.js';
import type { ReaderOptions } from '../subjects/calls.js';

const LIBRARIES: ReaderOptions['library'][] = ['CacheService', 'bentocache', 'cache-manager wrap'];

/** Gives each contender a process, asks it once to warm up, and then once a round. */
async function sample(
  contenders: [label: string, options: unknown][],
  questions: { prepare: string; measure: string },
  { rounds, seconds }: { rounds: number; seconds: number },
): Promise<Map<string, number[]>> {
  const runs = [];
  for (const [, options] of contenders) {
    const subject = startSubject('calls');
    await subject.ask(questions.prepare, options);
    const run = (): Promise<number> => subject.ask(questions.measure, seconds);
    await run();
    runs.push(run);
  }
  const results = await interleave(runs, rounds);
  return new Map(contenders.map(([label], index) => [label, results[index]!]));
}

const reads = (title: string, value: ReaderOptions['value']): Scenario =>
  scenario(async ({ rounds = 3, seconds }) =>
    formatComparison({
      title: `getOrSet hits in memory, with a tag (cache-manager has none): ${title}`,
      unit: 'Calls a second',
      samples: await sample(
        LIBRARIES.map((library) => [library, { library, value }]),
        { prepare: 'prepare reads', measure: 'reads a second' },
        { rounds, seconds },
      ),
      ratios: [
        { of: 'CacheService', to: 'bentocache', atLeast: 3 },
        { of: 'CacheService', to: 'cache-manager wrap' },
      ],
    }),
  );

export const values = [reads('one product', 'product'), reads('a list of 1 kB', 'list')];

const entries = (tagged: number): string => `${count(tagged)} entries`;

export const eviction = [
  scenario(async ({ rounds = 7, seconds }) =>
    formatComparison({
      title: 'Evicting a tag from a memory store of 100,000 entries',
      unit: 'Nanoseconds',
      samples: await sample(
        [10, 100_000].map((tagged) => [entries(tagged), tagged]),
        { prepare: 'prepare evictions', measure: 'nanoseconds to evict' },
        { rounds, seconds },
      ),
      // The same time, within what timing one short call can tell. A scan would be 10,000x.
      ratios: [{ of: entries(100_000), to: entries(10), atMost: 2 }],
    }),
  ),
];
