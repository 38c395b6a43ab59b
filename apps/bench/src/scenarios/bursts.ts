import type { Child } from '../../../harness/child.js';
import { count, markdownTable, megabytes } from '../../../harness/figures.js';
import { startRedis } from '../../../harness/redis.js';
import { cpuSecondsOf, residentMemory, startSubject } from '../machine.js';
import { section, verdict } from '../report.js';
import { scenario } from '../scenario.js';

const LENGTHS = [10_000, 30_000, 100_000];

async function start(): Promise<{ node: Child; redis: Child }> {
  const [node, redis] = [startSubject('bursts'), await startRedis()];
  await node.ask('connect', redis.url);
  return { node, redis: redis.process };
}

const evictions = scenario(async () => {
  const { node } = await start();
  const rows = [];
  for (const callers of [1, 100])
    rows.push([count(callers), count(await node.ask<number>('evictions a second', callers))]);
  return section('Evictions on Redis', markdownTable(['Callers at once', 'Tags a second'], rows));
});

const mset = scenario(async ({ scale }) => {
  const runs = [];
  for (const length of LENGTHS.map((each) => Math.ceil(each * scale))) {
    const { node, redis } = await start();
    const [before, redisBefore] = [residentMemory(node).now, residentMemory(redis).now];
    const time = await node.ask<number>('milliseconds for mset', length);
    runs.push({
      length,
      time,
      memory: residentMemory(node).peak - before,
      redisTime: cpuSecondsOf(redis.pid) * 1000,
      redisMemory: residentMemory(redis).now - redisBefore,
    });
    await Promise.all([node.stop(), redis.stop()]);
  }
  const [first, last] = [runs[0]!, runs.at(-1)!];
  const growth = (figure: 'time' | 'memory'): string => {
    const ratio = last[figure] / last.length / (first[figure] / first.length);
    return `${figure} ${ratio.toFixed(2)}x (at most 1.5x: ${verdict(ratio <= 1.5)})`;
  };
  return section(
    'One mset on Redis, in a new process',
    markdownTable(
      ['Keys', 'Milliseconds', "Node's peak growth", "Redis's CPU, ms", "Redis's growth"],
      runs.map((run) => [
        count(run.length),
        count(run.time),
        megabytes(run.memory),
        count(run.redisTime),
        megabytes(run.redisMemory),
      ]),
    ),
    `For each key, the largest against the smallest: ${growth('time')}, ${growth('memory')}.`,
  );
});

export const bursts = [evictions, mset];
