import { detachText } from '../footprint.js';
import type { Slot, TagRecord } from './slot.js';

/** The records of the tags that stored entries carry. A record goes with its last holder. */
export class TagTable {
  private readonly records = new Map<string, TagRecord>();
  private readonly watchers = new Map<TagRecord, Set<Slot>>();

  constructor(private readonly onForgotten: (record: TagRecord) => void) {}

  replacedAt(tag: string): number {
    return this.records.get(tag)?.replacedAt ?? 0;
  }

  hold(tag: string): TagRecord {
    let record = this.records.get(tag);
    if (!record) {
      record = { name: detachText(tag), evicted: false, holders: 0, replacedAt: 0 };
      this.records.set(record.name, record);
    }
    record.holders++;
    return record;
  }

  /** Makes `evict` return the slot. */
  watch(slot: Slot): void {
    for (const record of slot.records) {
      this.watchers.set(record, (this.watchers.get(record) ?? new Set<Slot>()).add(slot));
    }
  }

  release(slot: Slot): void {
    for (const record of slot.records) {
      if (slot.notify) this.watchers.get(record)?.delete(slot);
      if (--record.holders > 0) continue;
      this.watchers.delete(record);
      if (record.evicted) continue;
      this.records.delete(record.name);
      if (record.replacedAt > 0) this.onForgotten(record);
    }
  }

  /** Invalidates every holder of the tag, and returns those that are watched. */
  evict(tag: string): Iterable<Slot> {
    const record = this.records.get(tag);
    if (!record) return [];
    record.evicted = true;
    this.records.delete(tag);
    return this.watchers.get(record) ?? [];
  }
}
