import { andThen } from '../common/index.js';
import type { Lease } from '../stores/index.js';
import { UNAVAILABLE } from './guarded-store.js';
import type { GuardedStore, Unavailable } from './guarded-store.js';

/** How long a dead node's lock stays in the way. A live holder renews it. */
export const LEASE_TIME = 3000;

export type Release = () => Promise<void>;

/** Takes the store's lock and keeps it until released. Nothing if someone else has it. */
export async function holdLease(
  store: GuardedStore,
  key: string,
  leaseTime = LEASE_TIME,
): Promise<Release | undefined | Unavailable> {
  let gaveUp = false;
  const freeIfLate = (lease: Lease | undefined): Lease | undefined => {
    if (gaveUp && lease) void store.attempt(() => lease.release());
    return lease;
  };
  const lease = await store.attempt((each) => andThen(each.lock(key, leaseTime), freeIfLate));
  if (lease === UNAVAILABLE) gaveUp = true;
  if (lease === UNAVAILABLE || lease === undefined) return lease;
  const renewal = setInterval(() => void store.attempt(() => lease.renew()), leaseTime / 3).unref();
  return async () => {
    clearInterval(renewal);
    await store.attempt(() => lease.release());
  };
}

/** Waits between tries for another node's lock: short at first, and never in step with others. */
export function pollDelay(attempt: number): number {
  return Math.min(5 * 1.5 ** attempt, 100) * (0.75 + Math.random() / 2);
}
