import { checkOptions, is, type Duration, type Schema, type Size } from '../../options/index.js';

export interface PurgerOptions {
  /** The response header that carries the tags, such as `Surrogate-Key`. Default: `'xkey'`. */
  tagHeader?: string;
  /** The limit for one attempt. Default: 2 seconds. */
  timeout?: Duration;
  /** Further attempts that an eviction waits for, up to 10. More follow without it. Default: 2. */
  retries?: number;
  /** The most keys that one purge may name. Default: 30. */
  keysPerCall?: number;
  /** The least time from one purge to the next. Evictions meanwhile are merged. Default: 0. */
  callInterval?: Duration;
  /** The most tags that the CDN keeps of a response. Default: no limit. */
  maxTags?: number;
  /** The longest `tagHeader` that it keeps. Default: 8,000 bytes. */
  maxHeaderSize?: Size;
}

/** A cache in front of the application that can drop responses by their tags. */
export interface CachePurger extends PurgerOptions {
  /** Shown in errors. */
  name: string;
  /**
   * Drops what has any of these keys, and rejects if that is not confirmed. The error may have a
   * `retryAfter`, in the form of that header.
   */
  purge(keys: readonly string[], signal: AbortSignal): Promise<unknown>;
}

export const DEFAULT_TAG_HEADER = 'xkey';

export const purgerOptionsSchema: Schema<PurgerOptions> = {
  tagHeader: is.headerName,
  timeout: is.duration,
  retries: is.integer(0, 10),
  keysPerCall: is.integer(1, 10_000),
  callInterval: is.duration,
  maxTags: is.integer(2, 100_000),
  maxHeaderSize: is.size,
};

export const purgersRule = is.listOf(
  is.rule('a purger from httpPurger(), or an object with a name and a purge method', (value) => {
    const purger = value as Partial<CachePurger> | null | undefined;
    return is.text.test(purger?.name) && typeof purger?.purge === 'function';
  }),
);

/** The options that every purger has, out of an object with more. */
export function purgerOptionsIn(options: PurgerOptions): PurgerOptions {
  const names = Object.keys(purgerOptionsSchema) as (keyof PurgerOptions)[];
  return Object.fromEntries(
    names.filter((name) => options[name] !== undefined).map((name) => [name, options[name]]),
  );
}

export function checkPurger(purger: CachePurger): void {
  checkOptions(purgerOptionsSchema, purgerOptionsIn(purger), `The purger ${purger.name}`);
}
