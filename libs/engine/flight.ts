import { MAX_TIMER_DELAY } from '../options/index.js';
import type { Lease } from '../stores/index.js';
import type { GuardedStore } from './guarded-store.js';

/**
 * `stored`: look again. `failed`: another request may do better. `uncacheable`: waiting for this
 * key is of no use.
 */
export type FlightOutcome = 'stored' | 'failed' | 'uncacheable';

/** One computation of a key in this process, and the requests that wait for it. */
export class Flight {
  /** Tags that the computation gains on its way. */
  lateTags?: ReadonlySet<string>;
  /** The store's lock, which is released when the flight ends. */
  lease?: Lease;
  private waiters?: Set<(outcome: FlightOutcome) => void>;
  private ended = false;

  /** It is given up at `deadline`, a value of `performance.now()`. */
  constructor(
    readonly key: string,
    readonly tags: Set<string>,
    readonly deadline: number,
    private readonly store: GuardedStore,
    private readonly onEnd: () => void,
  ) {}

  get hasWaiters(): boolean {
    return Boolean(this.waiters?.size);
  }

  hasTag(tag: string): boolean {
    return this.tags.has(tag) || this.lateTags?.has(tag) === true;
  }

  holds(lease: Lease): void {
    this.lease = lease;
    if (this.ended) this.release();
  }

  wait(deadline: number): Promise<FlightOutcome> {
    return new Promise((resolve) => {
      const wake = (outcome: FlightOutcome): void => {
        clearTimeout(timer);
        this.waiters?.delete(wake);
        resolve(outcome);
      };
      const giveUp = (): void => (this.deadline <= deadline ? this.end('failed') : wake('failed'));
      const timeLeft = Math.min(deadline, this.deadline) - performance.now();
      const timer = setTimeout(giveUp, Math.min(Math.max(timeLeft, 0), MAX_TIMER_DELAY));
      (this.waiters ??= new Set()).add(wake);
    });
  }

  end(outcome: FlightOutcome): void {
    if (this.ended) return;
    this.ended = true;
    this.onEnd();
    this.release();
    for (const wake of this.waiters ?? []) wake(outcome);
  }

  private release(): void {
    if (this.lease) void this.store.release(this.lease);
  }
}
