import type { Entry } from '../cache-store.js';

/** In the order in which a full store drops entries. */
export const PRIORITIES = ['low', 'normal', 'high'] as const;

export type Priority = (typeof PRIORITIES)[number];

export type EvictionReason = 'expired' | 'capacity' | 'replaced' | 'deleted' | 'evicted';

export interface MemoryEntryOptions {
  /** A full store drops entries of lower priority first. Default `'normal'`. */
  readonly priority?: Priority;
  /** Called once, just after the entry has left the store. */
  readonly onEvicted?: (reason: EvictionReason) => unknown;
}

/** Shared by the entries that got a tag since its last eviction, so one flag invalidates them all. */
export interface TagRecord {
  readonly name: string;
  evicted: boolean;
  holders: number;
  /** When a replacement evicted the tag. The record remembers that in the log's place. */
  replacedAt: number;
}

/** An entry with what the store knows about it. */
export interface Slot {
  readonly key: string;
  readonly records: readonly TagRecord[];
  readonly priority: Priority;
  readonly notify: ((reason: EvictionReason) => void) | undefined;
  entry: Entry;
}

/** Why the slot may no longer be served, if it may not. */
export function faultOf(slot: Slot, now: number): 'evicted' | 'expired' | undefined {
  for (const record of slot.records) if (record.evicted) return 'evicted';
  return slot.entry.deleteAt <= now ? 'expired' : undefined;
}
