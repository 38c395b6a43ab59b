import { checkOptions, is, toBytes } from '../../options/index.js';
import type { Schema, Size } from '../../options/index.js';
import type { CacheStore, StoreContext } from '../cache-store.js';
import { MemoryConnection } from './memory-connection.js';
import { MemorySpace } from './memory-space.js';

export interface MemoryStoreOptions {
  /** The most memory that one namespace takes, keys and tags included. Default `'100mb'`. */
  sizeLimit?: Size;
}

export interface MemoryStore extends CacheStore {
  open(context: StoreContext): MemoryConnection;
}

const schema: Schema<MemoryStoreOptions> = { sizeLimit: is.size };

/** Keeps entries in this process, and drops the least recently used when it is full. */
export function memoryStore(options: MemoryStoreOptions = {}): MemoryStore {
  checkOptions(schema, options, 'memoryStore');
  const sizeLimit = toBytes(options.sizeLimit ?? '100mb');
  const spaces = new Map<string, MemorySpace>();
  return {
    name: 'memory',
    combinesCalls: true,
    open({ namespace, onError }) {
      const space =
        spaces.get(namespace) ?? new MemorySpace(sizeLimit, () => spaces.delete(namespace));
      spaces.set(namespace, space);
      return new MemoryConnection(space, onError);
    },
  };
}
