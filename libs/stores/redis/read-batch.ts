import type { Entry } from '../cache-store.js';
import { decodeRecord } from '../record.js';

/** An entry, and the version that Redis gave it when it was stored or last amended. */
export interface Versioned {
  readonly entry: Entry;
  readonly version: string;
}

export type ReadReply = [version: Buffer, record?: Buffer | null] | null;

interface Read {
  readonly name: string;
  readonly held: Versioned | undefined;
  readonly result: Promise<Versioned | undefined>;
}

/** Keeps one script from holding up the server for long. */
const MOST_READS = 128;

/**
 * The reads of one turn of the event loop, sent together when it ends. None joins after that: a
 * reply to an earlier question could predate an eviction that the reader has seen finish.
 */
export class ReadBatch {
  private readonly reads = new Map<string, Read>();
  private readonly replies: Promise<ReadReply[]>;
  private sent = false;

  constructor(send: (namesAndVersions: string[]) => Promise<ReadReply[]>) {
    this.replies = new Promise((resolve) => {
      setImmediate(() => {
        this.sent = true;
        const reads = [...this.reads.values()];
        this.reads.clear();
        resolve(send(reads.flatMap(({ name, held }) => [name, held?.version ?? ''])));
      });
    });
  }

  get isOpen(): boolean {
    return !this.sent && this.reads.size < MOST_READS;
  }

  /** Gives `held` itself, with no transfer of the record, if it is still the valid version. */
  add(name: string, held: Versioned | undefined): Promise<Versioned | undefined> {
    let read = this.reads.get(name);
    if (!read) {
      const index = this.reads.size;
      read = { name, held, result: this.replies.then((all) => resultOf(all[index], held)) };
      this.reads.set(name, read);
    }
    return read.result;
  }
}

function resultOf(reply: ReadReply | undefined, held?: Versioned): Versioned | undefined {
  if (!reply) return undefined;
  const [version, record] = reply;
  if (record === undefined) return held;
  const entry = record && decodeRecord(record);
  return entry ? { entry, version: version.toString() } : undefined;
}
