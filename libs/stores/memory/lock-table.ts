import { footprintOfText } from '../footprint.js';

export interface MemoryLease {
  renew(): void;
  release(): void;
}

export class LockTable {
  bytes = 0;
  private readonly locks = new Map<string, { endsAt: number }>();

  take(key: string, leaseTime: number): MemoryLease | undefined {
    const now = Date.now();
    const present = this.locks.get(key);
    if (present && present.endsAt > now) return undefined;
    if (!present) this.bytes += footprintOfText(key);
    const lock = { endsAt: now + leaseTime };
    this.locks.set(key, lock);
    return {
      renew: () => {
        if (lock.endsAt > Date.now()) lock.endsAt = Date.now() + leaseTime;
      },
      release: () => {
        if (this.locks.get(key) === lock) this.free(key);
      },
    };
  }

  freeEnded(now: number): void {
    for (const [key, { endsAt }] of this.locks) if (endsAt <= now) this.free(key);
  }

  private free(key: string): void {
    this.locks.delete(key);
    this.bytes -= footprintOfText(key);
  }
}
