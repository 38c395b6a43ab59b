import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { count, markdownTable } from '../../harness/figures.js';
import type { Memory } from '../../harness/memory-probe.js';
import { startPostgres } from '../../harness/postgres.js';
import { startRedis } from '../../harness/redis.js';
import { startShop } from '../../harness/shop.js';
import { positiveNumber, runTool } from '../../harness/tool.js';
import { Ledger } from './ledger.js';
import { judgeMemory } from './memory.js';
import { Outages } from './outages.js';
import { PRODUCTS, Traffic } from './traffic.js';

const WRITERS = 2;
const MEMORY_SAMPLES = 24;
const FAILURES_SHOWN = 10;
const PROBE = new URL('../../harness/memory-probe.js', import.meta.url).href;
const SHOP = ['--expose-gc', '--import', PROBE, 'build/shop/main.js'];

async function soak(): Promise<boolean> {
  const { values } = parseArgs({ options: { minutes: { type: 'string', default: '10' } } });
  const length = positiveNumber('minutes', values.minutes) * 60_000;

  const [DATABASE_URL, redis] = await Promise.all([startPostgres(), startRedis()]);
  const settings = { DATABASE_URL, REDIS_URL: redis.url };
  const shops = await Promise.all([startShop(SHOP, settings), startShop(SHOP, settings)]);
  const ledger = new Ledger(shops.length, PRODUCTS);
  const traffic = new Traffic(
    shops.map(({ url }) => url),
    ledger,
  );
  const outages = new Outages(redis, ledger);
  const memory = shops.map((): Memory[] => []);
  await traffic.createProducts();
  console.log(`Driving two shops for ${values.minutes} minutes.\n`);

  const end = AbortSignal.timeout(Math.ceil(length));
  let failures = 0;
  const repeat = async (pause: number, action: () => Promise<unknown>): Promise<void> => {
    for (await sleep(pause); !end.aborted; await sleep(pause)) {
      await action().catch((error: Error) => {
        if (++failures <= FAILURES_SHOWN) console.error(error.message, error.cause ?? '');
      });
    }
  };
  const clients = (
    length: number,
    pause: number,
    action: (client: number) => Promise<unknown>,
  ): Promise<void>[] => Array.from({ length }, (_, client) => repeat(pause, () => action(client)));

  await Promise.all([
    ...clients(4, 0, () => traffic.readProduct()),
    ...clients(4, 0, () => traffic.readPage()),
    ...clients(4, 0, () => traffic.readList()),
    ...clients(1, 5, () => traffic.readReport()),
    ...clients(WRITERS, 50, (writer) =>
      traffic.write(writer + WRITERS * randomInt(PRODUCTS / WRITERS)),
    ),
    repeat(500, () => traffic.evict()),
    repeat(100, () => traffic.dropClient()),
    repeat(Math.min(20_000, length / 5), () => outages.next()),
    ...shops.map((shop, node) =>
      repeat(length / MEMORY_SAMPLES, async () =>
        memory[node]!.push(await shop.process.ask('memory')),
      ),
    ),
  ]);

  const { reads, hits, writes, evictions, droppedClients } = traffic.counts;
  const totals = {
    Reads: reads,
    Hits: hits,
    'Writes, each with an eviction': writes,
    'Writes that bound the other shop only after a replay': ledger.excusedWrites,
    'Evictions from the dashboard': evictions,
    'Dropped clients': droppedClients,
    'Redis restarts': outages.counts.restarts,
    'Redis freezes': outages.counts.freezes,
    'Wrong, stale or failed': failures,
  };
  const rows = Object.entries(totals).map(([what, total]) => [what, count(total)]);
  console.log(`${markdownTable(['What', 'Count'], rows)}\n`);
  const judged = memory.flatMap((samples, node) => judgeMemory(`Shop ${node}`, samples));
  const head = ['Memory', 'Second quarter', 'Last quarter', 'Allowed growth', 'Result'];
  console.log(
    markdownTable(
      head,
      judged.map(({ cells }) => cells),
    ),
  );

  const passed = failures === 0 && hits > 0 && writes > 0 && judged.every(({ flat }) => flat);
  if (failures > 0)
    for (const shop of shops) console.error(`\n${shop.url}:\n${shop.process.output.slice(-3000)}`);
  console.log(passed ? '\nPassed.' : '\nFailed.');
  return passed;
}

await runTool(soak);
