import type {
  Entry,
  EntryChange,
  Replacement,
  Stamp,
  StoreConnection,
  StoreUsage,
} from '../cache-store.js';
import { detachBuffer, detachText, footprintOfEntry } from '../footprint.js';
import type { MemoryLease } from './lock-table.js';
import type { MemorySpace } from './memory-space.js';
import type { EvictionReason, MemoryEntryOptions, Slot } from './slot.js';

/** A connection whose every method is synchronous. */
export class MemoryConnection implements StoreConnection {
  private closed = false;

  constructor(
    private readonly space: MemorySpace,
    private readonly onError: (error: unknown) => void,
  ) {
    space.join();
  }

  get(key: string): Entry | undefined {
    return this.validSlot(key)?.entry;
  }

  now(): Stamp {
    return this.space.log.now();
  }

  set(key: string, entry: Entry, since: Stamp, options: MemoryEntryOptions = {}): boolean {
    const { priority = 'normal', onEvicted } = options;
    const { slots, log } = this.space;
    if (log.mayHaveEvicted(entry.tags, since)) return false;
    if (since !== log.now() && entry.tags.some((tag) => slots.tags.replacedAt(tag) > Number(since)))
      return false;
    if (!this.space.fits(footprintOfEntry(key, entry), priority)) return false;
    const records = entry.tags.map((tag) => slots.tags.hold(tag));
    const replaced = slots.find(key);
    if (replaced) slots.remove(replaced, 'replaced');
    slots.add({
      key: detachText(key),
      records,
      priority,
      notify: onEvicted && deferred(onEvicted, this.onError),
      entry: {
        payload: detachBuffer(entry.payload),
        tags: records.map((record) => record.name),
        storedAt: entry.storedAt,
        staleAt: entry.staleAt,
        deleteAt: entry.deleteAt,
        decoded: undefined,
      },
    });
    this.space.enforceLimit();
    return true;
  }

  amend(key: string, entry: Entry, { payload, deleteAt = entry.deleteAt }: EntryChange): void {
    const slot = this.validSlot(key);
    if (slot?.entry !== entry) return;
    if (!payload) {
      slot.entry = { ...entry, deleteAt };
      return;
    }
    const amended = { ...entry, deleteAt, payload: detachBuffer(payload), decoded: undefined };
    if (!this.space.fits(footprintOfEntry(key, amended), slot.priority)) return;
    slot.entry = amended;
    this.space.slots.enqueue(slot);
    this.space.enforceLimit();
  }

  delete(key: string): void {
    const slot = this.space.slots.find(key);
    if (slot) this.space.slots.remove(slot, 'deleted');
  }

  evict(tags: readonly string[]): Stamp {
    const { slots, log } = this.space;
    for (const tag of tags) {
      log.record(tag);
      for (const watched of slots.tags.evict(tag)) slots.remove(watched, 'evicted');
    }
    this.space.enforceLimit();
    return log.now();
  }

  replace(replacements: readonly Replacement[]): boolean[] {
    const { slots, log } = this.space;
    return replacements.map(({ key, entry, tag }) => {
      for (const watched of slots.tags.evict(tag)) slots.remove(watched, 'evicted');
      const time = log.tick();
      const isStored = this.set(key, entry, time);
      const record = slots.find(key)?.records.find(({ name, evicted }) => name === tag && !evicted);
      if (record) record.replacedAt = time;
      else log.record(tag, time);
      return isStored;
    });
  }

  lock(key: string, leaseTime: number): MemoryLease | undefined {
    const lease = this.space.locks.take(key, leaseTime);
    this.space.enforceLimit();
    return lease;
  }

  usage(): Required<StoreUsage> {
    return { entries: this.space.slots.count, bytes: this.space.bytes };
  }

  close(): void {
    if (!this.closed) this.space.leave();
    this.closed = true;
  }

  private validSlot(key: string): Slot | undefined {
    const slot = this.space.slots.find(key);
    return slot && !this.space.slots.removeIfInvalid(slot, Date.now()) ? slot : undefined;
  }
}

/** Runs the callback once the store's own work is done, so that it may use the store or throw. */
function deferred(
  callback: (reason: EvictionReason) => unknown,
  onError: (error: unknown) => void,
): Slot['notify'] {
  return (reason) => void Promise.resolve(reason).then(callback).catch(onError);
}
