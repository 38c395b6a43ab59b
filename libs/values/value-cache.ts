import { Logger } from '@nestjs/common';
import { andThen, isPromise } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import { isEntry, messageOf } from '../engine/index.js';
import type { CacheEngine, Fill } from '../engine/index.js';
import { OptionError, is } from '../options/index.js';
import type { Schema } from '../options/index.js';
import type { Entry } from '../stores/index.js';
import { StoredValue, encodeValue } from './stored-value.js';
import { planOf } from './value-options.js';
import type { ValueFactory, ValueOptions } from './value-options.js';
import { ValueQuery, readValue, storeKeyOf } from './value-query.js';
import { ValueWriter } from './value-writer.js';

/** A read that would gain less than this share of the sliding window writes nothing. */
const SMALLEST_SLIDE = 0.01;

const logger = new Logger('CacheService');

/** No caller sees this error. The key is left out, because it may hold a token. */
const warnOfHidden = (error: unknown): void =>
  logger.warn(`A factory failed, and the stale value stands in: ${messageOf(error)}`);

/** Values by key. Every caller gets a copy of its own. */
export class ValueCache<Options extends ValueOptions = ValueOptions> {
  private readonly writer: ValueWriter;
  private readonly running = new Set<AbortController>();

  constructor(
    protected readonly engine: CacheEngine,
    private readonly schema: Schema<Options>,
  ) {
    this.writer = new ValueWriter(engine);
  }

  /** The cached value, or else the factory's, which runs once for all who ask at the same time. */
  async getOrSet<T>(key: string, factory: ValueFactory<T>, options?: Options): Promise<T> {
    if (typeof factory !== 'function') {
      throw new OptionError('CacheService.getOrSet', 'factory', is.function.expected, factory);
    }
    const query: ValueQuery = new ValueQuery(
      this.engine.store,
      key,
      () => planOf(this.schema, 'CacheService.getOrSet', options),
      (fill) =>
        this.run(factory)
          .then((value) => this.keep(query, value, fill))
          .catch(warnOfHidden),
    );
    const pending = this.engine.resolve(query);
    const resolution = isPromise(pending) ? await pending : pending;
    if ('entry' in resolution) return this.use(query.key, resolution.entry) as Awaitable<T>;
    return this.compute(
      query,
      factory,
      'fill' in resolution ? resolution.fill : undefined,
    ) as Promise<T>;
  }

  /** The value, or `undefined` if it is missing or expired, or the store is down. */
  async get<T = unknown>(key: string): Promise<T | undefined> {
    const entry = await this.freshEntry(key);
    return entry && (this.use(storeKeyOf(key), entry) as Awaitable<T>);
  }

  /** Replaces the value, and says whether the store took the new one. */
  async set(key: string, value: unknown, options?: Options): Promise<boolean> {
    return this.writer.set(key, value, planOf(this.schema, 'CacheService.set', options));
  }

  /** Restarts the sliding window, and says whether the value is there. */
  async refresh(key: string): Promise<boolean> {
    const entry = await this.freshEntry(key);
    if (entry) await this.slide(storeKeyOf(key), entry);
    return entry !== undefined;
  }

  /** Removes the value on every node. Rejects if the store does not confirm. */
  delete(key: string): Promise<void> {
    return this.writer.delete(key);
  }

  /** Nest calls this on `app.close()`. */
  onApplicationShutdown(): void {
    for (const controller of this.running) controller.abort();
  }

  private async freshEntry(key: string): Promise<Entry | undefined> {
    const found = await readValue(this.engine.store, storeKeyOf(key));
    return isEntry(found) && Date.now() < found.staleAt ? found : undefined;
  }

  private use(storeKey: string, entry: Entry): unknown {
    const stored = entry.decoded as StoredValue;
    if (stored.sliding === Infinity) return stored.copy();
    return andThen(this.slide(storeKey, entry), () => stored.copy());
  }

  private slide(storeKey: string, entry: Entry): unknown {
    const { sliding, lastDeleteAt } = entry.decoded as StoredValue;
    const wanted = Date.now() + sliding;
    if (entry.deleteAt >= Math.min(wanted - sliding * SMALLEST_SLIDE, lastDeleteAt - 1)) return;
    const change = { deleteAt: Math.min(wanted, lastDeleteAt) };
    return this.engine.store.attempt((connection) => connection.amend(storeKey, entry, change));
  }

  /** There is no fill while the store is down. */
  private async compute(
    query: ValueQuery,
    factory: ValueFactory<unknown>,
    fill?: Fill,
  ): Promise<unknown> {
    const { staleIfError } = query.plan;
    let value: unknown;
    try {
      value = await this.run(factory);
    } catch (error) {
      fill?.abandon('failed');
      const stale = staleIfError > 0 && (await this.engine.fallback(query, staleIfError));
      if (!stale) throw error;
      warnOfHidden(error);
      return this.use(query.key, stale);
    }
    return this.keep(query, value, fill);
  }

  /** Returns the value as a later hit will, so that the first caller sees no difference. */
  private async keep({ userKey, plan }: ValueQuery, value: unknown, fill?: Fill): Promise<unknown> {
    try {
      if (value === undefined) return undefined;
      const encoded = encodeValue(userKey, value, plan);
      if (fill) await this.writer.commit(fill, userKey, encoded, plan);
      return StoredValue.of({ payload: encoded.payload })?.copy();
    } finally {
      fill?.abandon('uncacheable');
    }
  }

  private async run(factory: ValueFactory<unknown>): Promise<unknown> {
    const controller = new AbortController();
    this.running.add(controller);
    try {
      return await factory({ signal: controller.signal });
    } finally {
      this.running.delete(controller);
    }
  }
}
