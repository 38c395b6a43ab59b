import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, withTimeout } from '../../engine/index.js';
import { toMilliseconds } from '../../options/index.js';
import type { CachePurger } from './cache-purger.js';

/** This many of the longest keys fit the 8 kB that Varnish allows a header. */
const KEYS_PER_CALL = 30;
const FIRST_PAUSE = 50;
const LONGEST_PAUSE = 1000;

export async function purgeKeys(purger: CachePurger, keys: readonly string[]): Promise<void> {
  for (let at = 0; at < keys.length; at += KEYS_PER_CALL) {
    await purgeBatch(purger, keys.slice(at, at + KEYS_PER_CALL));
  }
}

async function purgeBatch(purger: CachePurger, keys: readonly string[]): Promise<void> {
  const { name, timeout = 2, retries = 2 } = purger;
  for (let attempt = 0; ; attempt++) {
    const stop = new AbortController();
    try {
      await withTimeout(Promise.resolve(purger.purge(keys, stop.signal)), toMilliseconds(timeout));
      return;
    } catch (error) {
      stop.abort();
      if (attempt === retries) {
        const message = `The purger ${name} did not confirm the eviction (${messageOf(error)})`;
        throw new Error(message, { cause: error });
      }
    }
    await sleep(Math.min(FIRST_PAUSE * 2 ** attempt, LONGEST_PAUSE));
  }
}
