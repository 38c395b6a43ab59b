import { startPostgres } from '../../../harness/postgres.js';
import { startShop } from '../../../harness/shop.js';
import { onServerCore, startSubject } from '../machine.js';
import { formatComparison } from '../report.js';
import { interleave, scenario } from '../scenario.js';
import { wrk } from '../wrk.js';

const [TAGS, TRACKING] = ['hand-written tags', 'tracking'];

const precisionAndCost = scenario(async ({ rounds = 41 }) => {
  const url = await startPostgres();
  const [tagged, tracked] = [startSubject('tracking'), startSubject('tracking')];
  await tagged.ask('prepare', { url, isTracked: false });
  await tracked.ask('prepare', { url, isTracked: true });
  const compare = ([ofTags, ofTracking]: number[][]): Map<string, number[]> =>
    new Map([
      [TAGS, ofTags!],
      [TRACKING, ofTracking!],
    ]);
  const hits = await interleave(
    [tagged, tracked].map((each) => () => each.ask<number>('hits')),
    1,
  );
  const queries = [tagged, tracked].map((each) => () => each.ask<number>('microseconds', 1000));
  await interleave(queries, 10);
  return [
    formatComparison({
      title: '5,000 requests for 200 rows by primary key, a tenth of them writes',
      unit: 'Hits',
      samples: compare(hits),
      ratios: [{ of: TRACKING, to: TAGS, atLeast: 0.95 }],
    }),
    formatComparison({
      title: 'One query by primary key, on a local server',
      unit: 'Microseconds',
      samples: compare(await interleave(queries, rounds)),
      ratios: [{ of: TRACKING, to: TAGS, atMost: 1.1 }],
    }),
  ].join('\n\n');
});

const shop = (title: string, write: [suffix: string, body: string]): ReturnType<typeof scenario> =>
  scenario(async ({ rounds = 5, seconds }) => {
    const DATABASE_URL = await startPostgres();
    const runs = [];
    for (const CACHE of ['off', '']) {
      const { url } = await startShop(
        ['build/shop/main.js'],
        { DATABASE_URL, CACHE },
        onServerCore,
      );
      const run = async (length = 2 * seconds): Promise<number> => {
        const load = await wrk(`${url}/catalog`, {}, length, 'mixed', write);
        if (load.errors > 0) throw new Error(`${load.errors} requests to the shop failed`);
        return load.requests / load.seconds;
      };
      await run(8);
      runs.push(run);
    }
    const [off, on] = await interleave(runs, rounds);
    return formatComparison({
      title: `The shop's joined page under the mixed load: ${title}`,
      unit: 'Requests a second',
      samples: new Map([
        ['caching off', off!],
        [TRACKING, on!],
      ]),
      ratios: [{ of: TRACKING, to: 'caching off' }],
    });
  });

export const tracking = [
  precisionAndCost,
  shop('each write is an order, which evicts one page', ['/orders', '{}']),
  shop('each write is a review, which evicts all pages', ['/reviews', '{"stars":4,"comment":""}']),
];
