import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { CacheEngine } from './cache-engine.js';
import { UNAVAILABLE } from './guarded-store.js';
import { holdLease, pollDelay } from './held-lease.js';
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
      const release = await holdLease(this.engine.store, key);
      if (release === UNAVAILABLE) return leave;
      let released: Promise<void> | undefined;
      if (release) return () => void (released ??= release().then(leave));
      await sleep(pollDelay(attempt));
    }
    leave();
    return undefined;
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
