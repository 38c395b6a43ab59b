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
export const suiteFetch = (): unknown =>
  createRequire(import.meta.resolve('http-cache-tests/package.json'))('node-fetch');

/** The suite keeps its Surrogate-Control tests out of this list. */
export const { default: groups } = await load<{ default: TestGroup[] }>('tests/index');

export const tests = groups.flatMap((group) => group.tests).filter((test) => !test.browser_only);
