import { andThen } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import type { Lease } from '../stores/index.js';
import { UNAVAILABLE } from './guarded-store.js';
import type { GuardedStore, Unavailable } from './guarded-store.js';

/** How long a dead node's lock stays in the way. A live holder renews it. */
export const LEASE_TIME = 3000;
export const RENEWAL_INTERVAL = LEASE_TIME / 3;

/** Takes the store's lock. Nothing if someone else has it. */
export function takeLease(
  store: GuardedStore,
  key: string,
): Awaitable<Lease | undefined | Unavailable> {
  let gaveUp = false;
  const freeIfLate = (lease: Lease | undefined): Lease | undefined => {
    if (gaveUp && lease) void store.attempt(() => lease.release());
    return lease;
  };
  return andThen(
    store.attempt((connection) => andThen(connection.lock(key, LEASE_TIME), freeIfLate)),
    (lease) => ((gaveUp = lease === UNAVAILABLE), lease),
  );
}

/** Waits between tries for another node's lock: short at first, and never in step with others. */
export function pollDelay(attempt: number): number {
  return Math.min(5 * 1.5 ** attempt, 100) * (0.75 + Math.random() / 2);
}
