import { LRUCache } from 'lru-cache';
import { footprintOfEntry } from '../footprint.js';
import { Rotation } from './rotation.js';
import { PRIORITIES, faultOf } from './slot.js';
import type { EvictionReason, Priority, Slot } from './slot.js';
import type { TagTable } from './tag-table.js';

// The limit spans the queues, so `shrinkTo` enforces it and a queue only keeps order and size.
const createQueue = (): LRUCache<string, Slot> =>
  new LRUCache({ maxSize: Number.MAX_SAFE_INTEGER });

/** The stored entries, in one least-recently-used queue for each priority. */
export class SlotTable {
  private readonly queues = { low: createQueue(), normal: createQueue(), high: createQueue() };
  // Apart, so that many silent entries do not delay the callbacks of a few watched ones.
  private readonly silent = new Rotation<Slot>();
  private readonly watched = new Rotation<Slot>();

  constructor(readonly tags: TagTable) {}

  get count(): number {
    return this.silent.size + this.watched.size;
  }

  get bytes(): number {
    return this.queues.low.calculatedSize + this.bytesAbove('low');
  }

  bytesAbove(priority: Priority): number {
    if (priority === 'high') return 0;
    const { normal, high } = this.queues;
    return high.calculatedSize + (priority === 'low' ? normal.calculatedSize : 0);
  }

  /** The slot, valid or not. Finding it counts as a use. */
  find(key: string): Slot | undefined {
    const { low, normal, high } = this.queues;
    return normal.get(key) ?? high.get(key) ?? low.get(key);
  }

  add(slot: Slot): void {
    this.push(slot);
    (slot.notify ? this.watched : this.silent).add(slot);
    if (slot.notify) this.tags.watch(slot);
  }

  /** Notes the slot's present size, and makes it the most recently used. */
  enqueue(slot: Slot): void {
    this.queues[slot.priority].delete(slot.key);
    this.push(slot);
  }

  remove(slot: Slot, reason: EvictionReason): void {
    this.queues[slot.priority].delete(slot.key);
    (slot.notify ? this.watched : this.silent).delete(slot);
    this.tags.release(slot);
    slot.notify?.(faultOf(slot, Date.now()) ?? reason);
  }

  /** Says whether the slot had expired or been evicted. */
  removeIfInvalid(slot: Slot, now: number): boolean {
    const fault = faultOf(slot, now);
    if (fault) this.remove(slot, fault);
    return fault !== undefined;
  }

  shrinkTo(bytes: number): void {
    for (const priority of PRIORITIES) {
      const queue = this.queues[priority];
      while (this.bytes > bytes && queue.size > 0) this.remove(queue.pop()!, 'capacity');
    }
  }

  private push(slot: Slot): void {
    this.queues[slot.priority].set(slot.key, slot, {
      size: footprintOfEntry(slot.key, slot.entry),
    });
  }

  sweep(now: number): void {
    for (const slots of [this.watched, this.silent]) {
      slots.visitBatch((slot) => this.removeIfInvalid(slot, now));
    }
  }
}
