import type { Stamp, StoreContext } from '../cache-store.js';
import type { MemoryConnection } from '../memory/memory-connection.js';
import { memoryStore } from '../memory/memory-store.js';
import { nameOfTag } from './names.js';
import type { Versioned } from './read-batch.js';

export interface Copy extends Versioned {
  readonly name: string;
}

const EVERY_COPY = '*';

/**
 * Copies of entries in a memory store. There, each is tagged with the names that Redis uses for its
 * key and tags, so dropping a name also keeps a read in flight from bringing the copy back.
 */
export class LocalTier {
  private readonly memory: MemoryConnection;

  constructor(sizeLimit: number, context: StoreContext) {
    this.memory = memoryStore({ sizeLimit }).open(context);
  }

  find(key: string): Copy | undefined {
    return this.memory.get(key)?.decoded as Copy | undefined;
  }

  /** Noted before the read whose result goes to `keep`. */
  now(): Stamp {
    return this.memory.now();
  }

  /** Returns the copy, or `found` itself if it cannot be kept. */
  keep(key: string, name: string, found: Versioned, since: Stamp): Versioned {
    const present = this.find(key);
    if (present?.version === found.version) return present;
    const { entry, version } = found;
    const tags = [EVERY_COPY, name, ...entry.tags.map(nameOfTag)];
    const kept = this.memory.set(key, { ...entry, tags }, since) && this.memory.get(key);
    if (!kept) return found;
    const copy: Copy = {
      name,
      version,
      entry: { ...entry, payload: kept.payload, decoded: undefined },
    };
    kept.decoded = copy;
    return copy;
  }

  forget(key: string): void {
    this.memory.delete(key);
  }

  drop(names: readonly string[]): void {
    this.memory.evict(names);
  }

  dropAll(): void {
    this.drop([EVERY_COPY]);
  }

  close(): void {
    this.memory.close();
  }
}
