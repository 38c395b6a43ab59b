import { parentPort, workerData } from 'node:worker_threads';
import type { CacheModuleOptions } from 'nestjs-output-cache';
import { startOrigin } from './origin.js';
import { startProxy } from './proxy.js';
import { load, suiteFetch, tests } from './suite.js';
import type { Results, TestGroup } from './suite.js';

// The suite keeps its results in module variables, so each run needs a thread of its own.

export interface Run {
  readonly options: CacheModuleOptions;
  readonly ids: readonly string[];
}

interface Runner {
  runTests(groups: TestGroup[], fetch: unknown, isBrowser: boolean, url: string): Promise<void>;
  getResults(): Results;
}

const { options, ids } = workerData as Run;
const runner = await load<Runner>('client/runner');
const url = await startProxy(await startOrigin(), options);
const chosen = tests.filter((test) => ids.includes(test.id));
// `direct` answers only on a connection that stays open.
const keepAlive = typeof options.gateway === 'object' && options.gateway.direct === true;
await runner.runTests([{ tests: chosen }], suiteFetch(keepAlive), false, url);
parentPort?.postMessage(runner.getResults());
