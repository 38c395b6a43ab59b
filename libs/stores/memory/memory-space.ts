import { EvictionLog } from './eviction-log.js';
import { LockTable } from './lock-table.js';
import { SlotTable } from './slot-table.js';
import type { Priority } from './slot.js';
import { TagTable } from './tag-table.js';

const SWEEP_INTERVAL = 250;
const EVICTION_LOG_SHARE = 1 / 8;

/** All that one namespace keeps in memory, under one size limit. */
export class MemorySpace {
  readonly slots = new SlotTable(
    new TagTable(({ name, replacedAt }) => this.log.record(name, replacedAt)),
  );
  readonly locks = new LockTable();
  readonly log: EvictionLog;
  private readonly sweeper = setInterval(() => this.sweep(), SWEEP_INTERVAL).unref();
  private connections = 0;

  constructor(
    private readonly sizeLimit: number,
    private readonly onAbandoned: () => void,
  ) {
    this.log = new EvictionLog(Math.floor(sizeLimit * EVICTION_LOG_SHARE));
  }

  get bytes(): number {
    return this.slots.bytes + this.log.bytes + this.locks.bytes;
  }

  private get roomForEntries(): number {
    return this.sizeLimit - this.log.bytes - this.locks.bytes;
  }

  /** Whether there is room once all that does not outrank the entry is dropped. */
  fits(bytes: number, priority: Priority): boolean {
    return bytes <= this.roomForEntries - this.slots.bytesAbove(priority);
  }

  enforceLimit(): void {
    this.slots.shrinkTo(this.roomForEntries);
  }

  join(): void {
    this.connections++;
  }

  leave(): void {
    if (--this.connections > 0) return;
    clearInterval(this.sweeper);
    this.onAbandoned();
  }

  private sweep(): void {
    const now = Date.now();
    this.slots.sweep(now);
    this.locks.freeEnded(now);
    this.log.forgetOld(now);
  }
}
