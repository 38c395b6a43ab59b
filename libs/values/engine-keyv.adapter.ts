import { internalTag, isEntry } from '../engine/index.js';
import type { CacheEngine } from '../engine/index.js';
import { MAX_DURATION } from '../options/index.js';
import { UnstorableValueError } from './storable.js';
import type { StoredValue } from './stored-value.js';
import { planOf, valueSchema } from './value-options.js';
import { readValue, storeKeyOf } from './value-query.js';
import type { ValueTypes } from './value-types.js';
import { ValueWriter } from './value-writer.js';

/** What Keyv stores and expects back when it has no serializer. */
interface KeyvRecord {
  readonly value: unknown;
  readonly expires?: number;
}

/** On all that is written through this adapter, which is all that `clear` removes. */
export const CLEAR_TAG = internalTag('cache-manager');

/**
 * A Keyv store over the values of `CacheService`. As with Keyv's own stores, a call does not reject
 * when the server is down. The engine logs that, and repeats the eviction.
 */
export class EngineKeyvAdapter {
  readonly opts = {};
  private readonly writer: ValueWriter;
  private readonly plan = { ...planOf(valueSchema, 'CACHE_MANAGER'), tags: [CLEAR_TAG] };

  constructor(
    private readonly engine: CacheEngine,
    private readonly valueTypes: ValueTypes,
  ) {
    this.writer = new ValueWriter(engine, valueTypes);
  }

  async get(key: string): Promise<KeyvRecord | undefined> {
    const found = await readValue(this.engine.store.get, storeKeyOf(key), this.valueTypes);
    if (!isEntry(found) || found.staleAt <= Date.now()) return undefined;
    const expires = found.staleAt - found.storedAt < MAX_DURATION ? found.staleAt : undefined;
    return { value: (found.decoded as StoredValue).copy(), expires };
  }

  async set(key: string, { value }: KeyvRecord, ttl?: unknown): Promise<boolean> {
    // Keyv's own stores ignore anything else, such as the `{ ttl }` of cache-manager 4.
    const duration = (typeof ttl === 'number' && ttl) || Infinity;
    const plan = { ...this.plan, duration: Math.min(duration, MAX_DURATION) };
    try {
      return await this.writer.set(key, value, plan);
    } catch (error) {
      // Code written for Keyv's stores counts on `toJSON`, and on functions being left out.
      const json = error instanceof UnstorableValueError && toJson(value);
      if (!json) throw error;
      return this.writer.set(key, JSON.parse(json), plan);
    }
  }

  delete(key: string): Promise<boolean> {
    return succeeds(this.writer.delete(key));
  }

  async clear(): Promise<void> {
    await succeeds(this.engine.evictFromStore([CLEAR_TAG]));
  }
}

function succeeds(eviction: Promise<unknown>): Promise<boolean> {
  return eviction.then(
    () => true,
    () => false,
  );
}

function toJson(value: unknown): string | undefined {
  try {
    return JSON.stringify(value);
  } catch {
    return undefined;
  }
}
