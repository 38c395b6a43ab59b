import { LRUCache } from 'lru-cache';
import type { Stamp } from '../cache-store.js';
import { detachText, footprintOfText } from '../footprint.js';

/** Milliseconds for which an eviction is remembered, if there is room. */
const RETENTION = 10 * 60_000;

// One clock for the process, so that a stamp from a closed store lies below a new store's floor.
let clock = 0;

/**
 * When each tag was last evicted. Work in flight may name its tags only as it ends, so this also
 * holds tags that no entry carries. A stamp older than a forgotten eviction proves nothing.
 */
export class EvictionLog {
  private floor = ++clock;
  private readonly evictions: LRUCache<string, { time: number; forgetAt: number }>;

  constructor(private readonly sizeLimit: number) {
    this.evictions = new LRUCache({
      maxSize: Math.max(1, sizeLimit),
      sizeCalculation: (_eviction, tag) => footprintOfText(tag),
      dispose: ({ time }, _tag, reason) => {
        if (reason !== 'set') this.floor = Math.max(this.floor, time);
      },
    });
  }

  get bytes(): number {
    return this.evictions.calculatedSize;
  }

  now(): number {
    return clock;
  }

  tick(): number {
    return ++clock;
  }

  record(tag: string, time = this.tick()): void {
    const eviction = { time, forgetAt: Date.now() + RETENTION };
    if (footprintOfText(tag) > this.sizeLimit) this.floor = Math.max(this.floor, time);
    else this.evictions.set(detachText(tag), eviction);
  }

  mayHaveEvicted(tags: readonly string[], since: Stamp): boolean {
    if (typeof since !== 'number') return true;
    if (since === clock) return false;
    return tags.some((tag) => (this.evictions.peek(tag)?.time ?? this.floor) > since);
  }

  forgetOld(now: number): void {
    for (;;) {
      const [oldest] = this.evictions.rvalues();
      if (!oldest || oldest.forgetAt > now) return;
      this.evictions.pop();
    }
  }
}
