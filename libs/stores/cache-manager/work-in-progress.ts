import { LRUCache } from 'lru-cache';

/** Calls under way in this process, by key. One that outlasts `timeout` is forgotten. */
export class WorkInProgress<T> {
  private readonly running: LRUCache<string, Promise<T>>;

  constructor(timeout: number) {
    this.running = new LRUCache({
      maxSize: 10_000,
      sizeCalculation: () => 1,
      ttl: Math.ceil(timeout),
    });
  }

  find(key: string): Promise<T> | undefined {
    return this.running.get(key);
  }

  async track(key: string, work: Promise<T>): Promise<T> {
    this.running.set(key, work);
    try {
      return await work;
    } finally {
      if (this.running.peek(key, { allowStale: true }) === work) this.running.delete(key);
    }
  }
}
