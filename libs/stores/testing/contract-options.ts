import type { Awaitable } from '../../common/index.js';
import type { CacheStore } from '../cache-store.js';

/** Called once for each test. The suite opens the store several times and closes what it opens. */
export type StoreFactory = () => Awaitable<CacheStore>;

export interface StoreContractOptions {
  /** The test runner's `describe`. Default: the global one. */
  describe?: (name: string, body: () => void) => unknown;
  /** The test runner's `it`. Default: the global one. */
  it?: (name: string, body: () => Promise<void>) => unknown;
  /** `false` if two connections share nothing, as in a store in memory. Default: `true`. */
  shared?: boolean;
  /** `false` if two nodes that ask at the same moment may both get a lock. Default: `true`. */
  atomicLocks?: boolean;
  /** `'eventual'` if a node may see another's changes late. Default: `'strict'`. */
  consistency?: 'strict' | 'eventual';
}
