import type { Replacement, Stamp } from '../stores/index.js';

/** What one call to the store may hold, so that it ends well within its timeout. */
export const TAGS_IN_CALL = 200;
const REPLACEMENTS_IN_CALL = 100;
const BYTES_IN_CALL = 2 ** 19;

interface Waiting<T> {
  resolve(result: T): void;
  reject(error: unknown): void;
}

/** Changes that are neighbours in the queue, and go to the store as one. */
type Batch =
  | { readonly tags: Set<string>; readonly callers: Waiting<Stamp>[] }
  | {
      readonly replacements: Map<string, Replacement>;
      readonly callers: Waiting<boolean>[];
      size: number;
    };

export interface ChangeSink {
  evict(tags: readonly string[]): Promise<Stamp>;
  replace(replacements: readonly Replacement[]): Promise<boolean[]>;
}

/** Evictions and replacements in their order, one call at a time. What arrives meanwhile is merged. */
export class ChangeQueue {
  private readonly batches: Batch[] = [];
  private working?: Promise<void>;

  constructor(private readonly sink: ChangeSink) {}

  /** Resolves once all that has been queued is over. */
  get drained(): Promise<void> | undefined {
    return this.working;
  }

  evict(tags: readonly string[]): Promise<Stamp> {
    const last = this.batches.at(-1);
    const batch = last && 'tags' in last ? last : { tags: new Set<string>(), callers: [] };
    for (const tag of tags) batch.tags.add(tag);
    return new Promise((resolve, reject) => {
      batch.callers.push({ resolve, reject });
      this.submit(batch);
    });
  }

  replace(replacement: Replacement): Promise<boolean> {
    const { key, entry } = replacement;
    const last = this.batches.at(-1);
    const size = entry.payload.length + 500 * entry.tags.length;
    const hasRoom =
      last &&
      'replacements' in last &&
      !last.replacements.has(key) &&
      last.replacements.size < REPLACEMENTS_IN_CALL &&
      last.size + size <= BYTES_IN_CALL;
    const batch = hasRoom
      ? last
      : { replacements: new Map<string, Replacement>(), callers: [], size: 0 };
    batch.replacements.set(key, replacement);
    batch.size += size;
    return new Promise((resolve, reject) => {
      batch.callers.push({ resolve, reject });
      this.submit(batch);
    });
  }

  private submit(batch: Batch): void {
    if (this.batches.at(-1) !== batch) this.batches.push(batch);
    // Changes that start together then leave together.
    this.working ??= Promise.resolve().then(() => this.work());
  }

  private async work(): Promise<void> {
    for (let batch = this.batches.shift(); batch; batch = this.batches.shift()) {
      try {
        if ('tags' in batch) {
          const stamp = await this.sink.evict([...batch.tags]);
          for (const caller of batch.callers) caller.resolve(stamp);
        } else {
          const results = await this.sink.replace([...batch.replacements.values()]);
          batch.callers.forEach((caller, index) => caller.resolve(results[index] === true));
        }
      } catch (error) {
        for (const caller of batch.callers) caller.reject(error);
        this.mergeEvictions();
      }
    }
    this.working = undefined;
  }

  /** Behind a store that hangs, each batch would wait for a timeout of its own. */
  private mergeEvictions(): void {
    const merged = { tags: new Set<string>(), callers: [] as Waiting<Stamp>[] };
    for (const batch of this.batches.splice(0)) {
      if ('tags' in batch) {
        for (const tag of batch.tags) merged.tags.add(tag);
        for (const caller of batch.callers) merged.callers.push(caller);
      } else this.batches.push(batch);
    }
    if (merged.callers.length > 0) this.batches.push(merged);
  }
}
