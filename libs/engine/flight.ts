import { MAX_TIMER_DELAY } from '../options/index.js';
import type { Release } from './held-lease.js';

/**
 * `stored`: look again. `failed`: another request may do better. `uncacheable`: waiting for this
 * key is of no use.
 */
export type FlightOutcome = 'stored' | 'failed' | 'uncacheable';

/** One computation of a key in this process, and the requests that wait for it. */
export class Flight {
  private readonly waiters = new Set<(outcome: FlightOutcome) => void>();
  private readonly expiry: NodeJS.Timeout;
  private release?: Release;
  private ended = false;

  constructor(
    readonly tags: Set<string>,
    timeLimit: number,
    private readonly onEnd: () => void,
  ) {
    this.expiry = setTimeout(
      () => this.end('failed'),
      Math.min(timeLimit, MAX_TIMER_DELAY),
    ).unref();
  }

  get hasWaiters(): boolean {
    return this.waiters.size > 0;
  }

  /** The store's lock is released when the flight ends. */
  holds(release: Release): void {
    if (this.ended) void release();
    else this.release = release;
  }

  wait(timeLimit: number): Promise<FlightOutcome> {
    return new Promise((resolve) => {
      const wake = (outcome: FlightOutcome): void => {
        clearTimeout(timer);
        this.waiters.delete(wake);
        resolve(outcome);
      };
      const timer = setTimeout(wake, Math.min(timeLimit, MAX_TIMER_DELAY), 'failed');
      this.waiters.add(wake);
    });
  }

  end(outcome: FlightOutcome): void {
    if (this.ended) return;
    this.ended = true;
    clearTimeout(this.expiry);
    this.onEnd();
    void this.release?.();
    for (const wake of this.waiters) wake(outcome);
  }
}
