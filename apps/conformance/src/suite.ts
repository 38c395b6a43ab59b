import { Agent } from 'node:http';
import { createRequire } from 'node:module';

export interface SuiteTest {
  readonly id: string;
  /** Absent means required. A check has no right answer. */
  readonly kind?: 'required' | 'optimal' | 'check';
  readonly browser_only?: boolean;
  readonly depends_on?: readonly string[];
}

export interface TestGroup {
  readonly tests: readonly SuiteTest[];
}

/** By test: true, or the kind of failure and its message. */
export type Results = Record<string, true | [string, string]>;

/** A module of http-cache-tests, which has no typings. */
export const load = <T>(path: string): Promise<T> =>
  import(`http-cache-tests/${path}.mjs`) as Promise<T>;

/** The suite's own client. Unlike Node's `fetch`, it adds no caching headers. */
export function suiteFetch(keepAlive: boolean): unknown {
  const require = createRequire(import.meta.resolve('http-cache-tests/package.json'));
  const fetch = require('node-fetch') as (url: string, init: object) => unknown;
  const agent = new Agent({ keepAlive });
  return keepAlive ? (url: string, init: object) => fetch(url, { ...init, agent }) : fetch;
}

/** The suite keeps its Surrogate-Control tests out of this list. */
export const { default: groups } = await load<{ default: TestGroup[] }>('tests/index');

export const tests = groups.flatMap((group) => group.tests).filter((test) => !test.browser_only);
