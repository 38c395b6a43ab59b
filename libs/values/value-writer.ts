import type { Awaitable } from '../common/index.js';
import { valueTag } from '../engine/index.js';
import type { CacheEngine, Fill, Write } from '../engine/index.js';
import type { EvictionReason, MemoryConnection, Stamp } from '../stores/index.js';
import { encodeValue } from './stored-value.js';
import type { EncodedValue } from './stored-value.js';
import type { ValuePlan } from './value-options.js';
import { storeKeyOf } from './value-query.js';

interface Change {
  readonly reason: EvictionReason;
}

/** Every change to a value starts by evicting its key's tag, which fences older work on any node. */
export class ValueWriter {
  /** The last `set` or `delete` of each key that is under way in this process. */
  private readonly changes = new Map<string, Change>();

  constructor(private readonly engine: CacheEngine) {}

  async set(key: string, value: unknown, plan: ValuePlan): Promise<boolean> {
    storeKeyOf(key);
    const tags = [valueTag(key), ...plan.tags];
    const encoded = value === undefined ? undefined : encodeValue(key, value, plan);
    if (this.engine.store.postpone([valueTag(key)])) return false;
    // A store that is down is logged by the engine, which also repeats the eviction.
    return this.change(key, 'replaced', async (since) =>
      encoded && this.engine.enabled
        ? this.commit(this.engine.fillSince(since, storeKeyOf(key), tags), key, encoded, plan)
        : false,
    ).catch(() => false);
  }

  async delete(key: string): Promise<void> {
    await this.change(key, 'deleted', async () => {
      await this.engine.store.attempt((connection) => connection.delete(storeKeyOf(key)));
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
