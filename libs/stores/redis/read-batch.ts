import type { Entry } from '../cache-store.js';
import { decodeRecord } from '../record.js';

/** An entry, and the version that Redis gave it when it was stored or last amended. */
export interface Versioned {
  readonly entry: Entry;
  readonly version: string;
}

/** A miss. `stamp` is the partition's, and `token` is there if this reader has got the lock. */
export interface Missed {
  readonly stamp: string;
  readonly token?: string;
}

export type ReadReply = [version: Buffer, record?: Buffer | null] | number;

export interface Read {
  readonly name: string;
  readonly held: Versioned | undefined;
  /** Nothing for a plain read. */
  readonly leaseTime: number | undefined;
  readonly result: Promise<Versioned | Missed>;
  resolve(result: Versioned | Missed): void;
  reject(error: unknown): void;
}

export function createRead(
  name: string,
  held: Versioned | undefined,
  leaseTime: number | undefined,
): Read {
  let resolve!: Read['resolve'];
  let reject!: Read['reject'];
  const result = new Promise<Versioned | Missed>((...settle) => ([resolve, reject] = settle));
  return { name, held, leaseTime, result, resolve, reject };
}

/** Gives `held` itself, with no transfer of the record, if it is still the valid version. */
export function resultOf(
  reply: ReadReply,
  held: Versioned | undefined,
  stamp: string,
  token: string,
): Versioned | Missed {
  if (typeof reply === 'number') return { stamp, token: reply ? token : undefined };
  const [version, record] = reply;
  if (record === undefined) return held!;
  const entry = record && decodeRecord(record);
  return entry ? { entry, version: version.toString() } : { stamp };
}
