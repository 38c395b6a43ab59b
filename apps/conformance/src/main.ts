import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { Worker } from 'node:worker_threads';
import type { CacheModuleOptions } from 'nestjs-output-cache';
import type { Run } from './run.worker.js';
import { groups, load, tests } from './suite.js';
import type { Results, TestGroup } from './suite.js';

const MODES: Record<string, CacheModuleOptions> = {
  default: { gateway: true },
  direct: { gateway: { direct: true } },
  options: {
    gateway: { heuristicFreshness: '1d', staleIfError: '1h' },
    credentials: { ignoreCookies: true },
  },
};

const BASELINE = 'apps/conformance/passing.json';
/** Some tests allow two seconds between requests, which a busy machine can miss. */
const RERUNS = 2;

type Verdict = (groups: TestGroup[], id: string, results: Results) => [string, string, string];

const { values: flags } = parseArgs({
  options: { update: { type: 'boolean' }, verbose: { type: 'boolean' } },
});
const baseline = JSON.parse(readFileSync(BASELINE, 'utf8')) as Record<string, string[]>;
const { determineTestResult } = await load<{ determineTestResult: Verdict }>('lib/display');
const scored = tests.filter((test) => test.kind !== 'check');

/** By the suite's own scoring, in which a test also needs those that it depends on. */
function passes(id: string, results: Results): boolean {
  return determineTestResult(groups, id, results)[2] === '✅';
}

async function runInThread(workerData: Run): Promise<Results> {
  const worker = new Worker(new URL('run.worker.js', import.meta.url), { workerData });
  const [results] = (await once(worker, 'message')) as [Results];
  await worker.terminate();
  return results;
}

function withDependencies(id: string): string[] {
  const dependencies = tests.find((test) => test.id === id)?.depends_on ?? [];
  return [id, ...dependencies.flatMap(withDependencies)];
}

async function runMode(mode: string, options: CacheModuleOptions): Promise<Results> {
  const results = await runInThread({ options, ids: tests.map((test) => test.id) });
  for (let rerun = 0; rerun < RERUNS; rerun++) {
    const ids = regressions(mode, results).flatMap(withDependencies);
    if (ids.length === 0) break;
    console.log(`${mode}: running again: ${ids.join(', ')}`);
    Object.assign(results, await runInThread({ options, ids }));
  }
  return results;
}

function regressions(mode: string, results: Results): string[] {
  return flags.update
    ? []
    : (baseline[mode] ?? baseline.default ?? []).filter((id) => !passes(id, results));
}

function report(mode: string, results: Results): string[] {
  const passing = scored.filter((test) => passes(test.id, results));
  const scores = ['required', 'optimal'].map((wanted) => {
    const count = (list: typeof scored): number =>
      list.filter(({ kind = 'required' }) => kind === wanted).length;
    return `${count(passing)} of ${count(scored)} ${wanted}`;
  });
  console.log(`${mode}: ${scores.join(', ')}`);
  const lost = regressions(mode, results);
  for (const { id, kind = 'required' } of scored.filter((test) => !passing.includes(test))) {
    const result = results[id];
    const why = result === true ? 'a test that it depends on fails' : result?.[1];
    if (lost.includes(id)) console.error(`  REGRESSION ${id}: ${why}`);
    else if (flags.verbose) console.log(`  ${id} (${kind}): ${why}`);
  }
  if (lost.length > 0) process.exitCode = 1;
  return passing.map((test) => test.id);
}

const outcomes = await Promise.all(
  Object.entries(MODES).map(async ([mode, options]) => [
    mode,
    report(mode, await runMode(mode, options)),
  ]),
);
// `direct` must pass what the default passes, and has no list of its own.
if (flags.update)
  writeFileSync(
    BASELINE,
    `${JSON.stringify({ ...Object.fromEntries(outcomes), direct: undefined }, undefined, 2)}\n`,
  );
