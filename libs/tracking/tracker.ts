import { is } from '../options/index.js';

/** Watches a kind of database, such as `postgresTracker()` does. */
export interface CacheTracker {
  readonly name: string;
  /** Called by `CacheModule`. Gives the function that undoes all that it has done. */
  start(host: never): Promise<() => Promise<void>>;
}

export const trackingRule = is.listOf(
  is.rule(
    'a tracker from postgresTracker()',
    (value) => typeof (value as Partial<CacheTracker> | null)?.start === 'function',
  ),
);
