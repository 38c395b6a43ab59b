import { LRUCache } from 'lru-cache';
import { queryKeyRoot } from '../http/index.js';

/** A route's `varyByQuery`. */
export interface QueryKeys {
  readonly roots: ReadonlySet<string>;
  /** The same on every node. */
  readonly id: string;
}

const pathCache = <T extends object | true>(): LRUCache<string, T> =>
  new LRUCache({ maxSize: 2 ** 21, sizeCalculation: (_, path) => 2 * path.length + 200 });

/** What the last stored response told about its path. To forget it costs one miss. */
export class KnownPaths {
  private readonly fresh = pathCache<true>();
  private readonly queryKeys = pathCache<QueryKeys>();
  private readonly ofRoutes = new WeakMap<readonly string[], QueryKeys>();

  wasFresh(path: string): boolean {
    return this.fresh.has(path);
  }

  /** Nothing where every key counts. */
  queryKeysOf(path: string): QueryKeys | undefined {
    return this.queryKeys.size > 0 ? this.queryKeys.get(path) : undefined;
  }

  learn(path: string, isFresh: boolean, varyByQuery: readonly string[] | undefined): void {
    // A slice of the URL would keep all of the URL in memory.
    const key = isFresh || varyByQuery ? Buffer.from(path).toString() : path;
    if (isFresh) this.fresh.set(key, true);
    else this.fresh.delete(key);
    if (varyByQuery) this.queryKeys.set(key, this.describe(varyByQuery));
    else this.queryKeys.delete(key);
  }

  private describe(varyByQuery: readonly string[]): QueryKeys {
    let keys = this.ofRoutes.get(varyByQuery);
    if (!keys) {
      const roots = new Set(varyByQuery.map(queryKeyRoot));
      this.ofRoutes.set(varyByQuery, (keys = { roots, id: JSON.stringify([...roots]) }));
    }
    return keys;
  }
}
