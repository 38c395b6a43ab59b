import { checkOptions, is } from '../../options/index.js';
import type { Duration, Schema } from '../../options/index.js';

export interface PurgerOptions {
  /** The response header that carries the tags, such as `Surrogate-Key`. Default: `'xkey'`. */
  tagHeader?: string;
  /** The limit for one attempt. Default: 2 seconds. */
  timeout?: Duration;
  /** Further attempts after a failed one, up to 10. Default: 2. */
  retries?: number;
}

/** A cache in front of the application that can drop responses by their tags. */
export interface CachePurger extends PurgerOptions {
  /** Shown in errors. */
  name: string;
  /** Drops what has any of these keys, and rejects if that is not confirmed. Up to 30 a call. */
  purge(keys: readonly string[], signal: AbortSignal): Promise<unknown>;
}

export const DEFAULT_TAG_HEADER = 'xkey';

export const purgerOptionsSchema: Schema<PurgerOptions> = {
  tagHeader: is.headerName,
  timeout: is.duration,
  retries: is.integer(0, 10),
};

export const purgersRule = is.listOf(
  is.rule('a purger from httpPurger(), or an object with a name and a purge method', (value) => {
    const purger = value as Partial<CachePurger> | null | undefined;
    return is.text.test(purger?.name) && typeof purger?.purge === 'function';
  }),
);

export function checkPurger({ name, tagHeader, timeout, retries }: CachePurger): void {
  checkOptions(purgerOptionsSchema, { tagHeader, timeout, retries }, `The purger ${name}`);
}
