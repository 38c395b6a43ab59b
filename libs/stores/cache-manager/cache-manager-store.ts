import { OptionError, checkOptions, toMilliseconds } from '../../options/index.js';
import type { Duration, Schema } from '../../options/index.js';
import type { CacheStore } from '../cache-store.js';
import { timerDuration } from '../timer-duration.js';
import { KeyvConnection } from './keyv-connection.js';
import { KeyvRecords } from './keyv-records.js';
import type { KeyvLike } from './keyv-records.js';

export interface CacheManagerStoreOptions {
  /** How long a call may take before it counts as failed. Default `'250ms'`. */
  timeout?: Duration;
}

const WHERE = 'cacheManagerStore';
const schema: Schema<CacheManagerStoreOptions> = { timeout: timerDuration };

/**
 * Keeps entries in the last Keyv store of a cache-manager Cache. A tier in front of that one
 * belongs to one node, and would hide the others' evictions.
 */
export function cacheManagerStore(
  cache: { readonly stores: readonly KeyvLike[] },
  options: CacheManagerStoreOptions = {},
): CacheStore {
  checkOptions(schema, options, WHERE);
  const stores: unknown = (cache as typeof cache | undefined)?.stores;
  const keyv = Array.isArray(stores) ? (stores.at(-1) as KeyvLike | undefined) : undefined;
  if (typeof keyv?.getMany !== 'function') {
    throw new OptionError(WHERE, 'cache', "a Cache from cache-manager 7's createCache()", cache);
  }
  const timeout = toMilliseconds(options.timeout ?? '250ms');
  return {
    name: 'cache-manager',
    timeout,
    concurrency: 32,
    open: ({ namespace }) => new KeyvConnection(new KeyvRecords(keyv, namespace), timeout),
  };
}
