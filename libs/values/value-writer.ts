import type { Awaitable } from '../common/index.js';
import { EVERYTHING_TAG, valueTag } from '../engine/index.js';
import type { CacheEngine, Fill, Write } from '../engine/index.js';
import type { EvictionReason, MemoryConnection, Stamp } from '../stores/index.js';
import { encodeValue } from './stored-value.js';
import type { EncodedValue } from './stored-value.js';
import type { ValuePlan } from './value-options.js';
import { storeKeyOf } from './value-query.js';
import type { ValueTypes } from './value-types.js';

interface Change {
  readonly reason: EvictionReason;
}

/** Every change to a value starts by evicting its key's tag, which fences older work on any node. */
export class ValueWriter {
  /** The last `set` or `delete` of each key that is under way in this process. */
  private readonly changes = new Map<string, Change>();
  /** An `onEvicted` must be told that its value was replaced, which only `change` can tell. */
  private hasListeners = false;

  constructor(
    private readonly engine: CacheEngine,
    private readonly valueTypes: ValueTypes,
  ) {}

  async set(key: string, value: unknown, plan: ValuePlan): Promise<boolean> {
    const { engine } = this;
    const storeKey = storeKeyOf(key);
    const tags = [valueTag(key), ...plan.tags];
    const encoded =
      value === undefined ? undefined : encodeValue(key, value, plan, this.valueTypes);
    if (this.engine.store.postpone([valueTag(key)])) return false;
    // A store that is down is logged by the engine, which also repeats the eviction.
    const isPlain = !plan.priority && !plan.onEvicted && !this.hasListeners;
    if (
      encoded &&
      encoded.deleteAt > encoded.storedAt &&
      isPlain &&
      engine.enabled &&
      engine.store.canReplace
    ) {
      this.changes.delete(key);
      const entry = { ...encoded, tags: [...new Set([EVERYTHING_TAG, ...tags])] };
      return engine.replace(storeKey, entry, valueTag(key)).catch(() => false);
    }
    return this.change(key, 'replaced', async (since) =>
      encoded && this.engine.enabled
        ? this.commit(this.engine.fillSince(since, storeKey, tags), key, encoded, plan)
        : false,
    ).catch(() => false);
  }

  async delete(key: string): Promise<void> {
    const storeKey = storeKeyOf(key);
    await this.change(key, 'deleted', async () => {
      await this.engine.store.write((connection) => connection.delete(storeKey), true);
      return true;
    });
  }

  commit(fill: Fill, key: string, encoded: EncodedValue, plan: ValuePlan): Awaitable<boolean> {
    if (encoded.deleteAt > encoded.storedAt) {
      return fill.commit([{ ...encoded, key: storeKeyOf(key), set: this.localSet(key, plan) }]);
    }
    fill.abandon('uncacheable');
    return false;
  }

  private async change(
    key: string,
    reason: EvictionReason,
    apply: (since: Stamp) => Promise<boolean>,
  ): Promise<boolean> {
    const [tag, change] = [valueTag(key), { reason }];
    this.changes.set(key, change);
    try {
      const since = await this.engine.evictFromStore([tag]);
      return this.changes.get(key) === change && (await apply(since));
    } finally {
      if (this.changes.get(key) === change) this.changes.delete(key);
    }
  }

  /** Only the options of `cache.local` have these two, and its store is in memory. */
  private localSet(key: string, { priority, onEvicted }: ValuePlan): Write['set'] {
    if (!priority && !onEvicted) return undefined;
    this.hasListeners = true;
    const options = { priority, onEvicted: onEvicted && this.notifier(key, onEvicted) };
    return (connection, entry, since) =>
      (connection as MemoryConnection).set(storeKeyOf(key), entry, since, options);
  }

  private notifier(
    key: string,
    onEvicted: NonNullable<ValuePlan['onEvicted']>,
  ): (reason: EvictionReason) => unknown {
    // To the store, `set` and `delete` look like any other eviction by tag.
    return (reason) =>
      onEvicted(key, reason === 'evicted' ? (this.changes.get(key)?.reason ?? reason) : reason);
  }
}
