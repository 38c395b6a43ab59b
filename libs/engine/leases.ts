/** How long a dead node's lock stays in the way. A live holder renews it. */
export const LEASE_TIME = 3000;
export const RENEWAL_INTERVAL = LEASE_TIME / 3;

/** Waits between tries for another node's lock: short at first, and never in step with others. */
export function pollDelay(attempt: number): number {
  return Math.min(5 * 1.5 ** attempt, 100) * (0.75 + Math.random() / 2);
}
