import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import type { Awaitable } from '../common/index.js';
import type { Lease } from '../stores/index.js';
import { CacheEngine } from './cache-engine.js';
import { UNAVAILABLE } from './guarded-store.js';
import { RENEWAL_INTERVAL, pollDelay } from './leases.js';
import { withTimeout } from './with-timeout.js';

/**
 * Mutual exclusion: a queue within this process, then the store's lock between nodes. While the
 * store is down only the queue holds.
 */
@Injectable()
export class ResourceLocks {
  private readonly lastInQueue = new Map<string, Promise<unknown>>();

  constructor(private readonly engine: CacheEngine) {}

  /** The function that releases the lock, or nothing if it stayed busy for `timeLimit` ms. */
  async acquire(key: string, timeLimit: number): Promise<(() => void) | undefined> {
    const deadline = performance.now() + timeLimit;
    const { turn, leave } = this.enqueue(key);
    const reached = await withTimeout(turn, timeLimit).then(
      () => true,
      () => false,
    );
    for (let attempt = 0; reached && performance.now() < deadline; attempt++) {
      const lease = await this.engine.store.lock(key);
      if (lease === UNAVAILABLE) return leave;
      if (lease) return this.hold(lease, leave);
      await sleep(pollDelay(attempt));
    }
    leave();
    return undefined;
  }

  private hold(lease: Lease, leave: () => void): () => void {
    const { store } = this.engine;
    const renewal = setInterval(
      () => void store.attempt(() => lease.renew()),
      RENEWAL_INTERVAL,
    ).unref();
    let released: Awaitable<void>;
    return () => {
      clearInterval(renewal);
      released ??= Promise.resolve(store.release(lease)).then(leave);
    };
  }

  private enqueue(key: string): { turn: Promise<unknown>; leave: () => void } {
    const turn = this.lastInQueue.get(key) ?? Promise.resolve();
    let leave!: () => void;
    const left = new Promise<void>((resolve) => (leave = resolve));
    const done = Promise.all([turn, left]).then(() => {
      if (this.lastInQueue.get(key) === done) this.lastInQueue.delete(key);
    });
    this.lastInQueue.set(key, done);
    return { turn, leave };
  }
}
