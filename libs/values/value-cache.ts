import { Logger } from '@nestjs/common';
import { andThen, isPromise } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import { Dependencies } from '../dependencies/index.js';
import type { DependencyScope } from '../dependencies/index.js';
import { isEntry, messageOf, valueTag } from '../engine/index.js';
import type { CacheEngine, CacheEvents, Fill, FlightOutcome } from '../engine/index.js';
import { OptionError, is } from '../options/index.js';
import type { Schema } from '../options/index.js';
import type { Entry } from '../stores/index.js';
import { CLEAR_TAG } from './engine-keyv.adapter.js';
import { UnstorableValueError } from './storable.js';
import { StoredValue, encodeValue } from './stored-value.js';
import { planOf } from './value-options.js';
import type { ValueFactory, ValueOptions } from './value-options.js';
import { ValueQuery, readValue, storeKeyOf } from './value-query.js';
import type { ValueTypes } from './value-types.js';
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
    protected readonly scope: DependencyScope,
    protected readonly events: CacheEvents,
    protected readonly valueTypes: ValueTypes,
    /** Its keys, and its logical time, mean nothing to the application's store. */
    private readonly isLocal = false,
  ) {
    this.writer = new ValueWriter(engine, valueTypes);
  }

  /** The cached value, or else the factory's, which runs once for all who ask at the same time. */
  async getOrSet<T>(key: string, factory: ValueFactory<T>, options?: Options): Promise<T> {
    if (typeof factory !== 'function') {
      throw new OptionError('CacheService.getOrSet', 'factory', is.function.expected, factory);
    }
    const callers = this.scope.callers();
    const query: ValueQuery = new ValueQuery(
      this.engine.store,
      this.valueTypes,
      key,
      () => planOf(this.schema, 'CacheService.getOrSet', options),
      (fill) => this.produce(query, factory, new Dependencies(), fill).catch(warnOfHidden),
    );
    const pending = this.engine.resolve(query);
    const resolution = isPromise(pending) ? await pending : pending;
    this.events.observe?.({ kind: 'value', isHit: 'entry' in resolution });
    if (!('entry' in resolution))
      return this.compute(
        query,
        factory,
        callers,
        'fill' in resolution ? resolution.fill : undefined,
      ) as Promise<T>;
    this.passOn(resolution.entry.tags, callers, key, true);
    return this.use(query.key, resolution.entry) as Awaitable<T>;
  }

  /** The value, or `undefined` if it is missing or expired, or the store is down. */
  async get<T = unknown>(key: string): Promise<T | undefined> {
    const callers = this.scope.callers();
    const entry = await this.freshEntry(key);
    this.events.observe?.({ kind: 'value', isHit: entry !== undefined });
    if (entry) this.passOn(entry.tags, callers, key, false);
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
    const found = await readValue(this.engine.store.get, storeKeyOf(key), this.valueTypes);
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

  /** Gives the value's tags to what is being built from it. */
  private passOn(
    tags: readonly string[],
    callers: readonly Dependencies[],
    key: string,
    followsKey: boolean,
  ): void {
    if (callers.length === 0) return;
    const own = followsKey && !this.isLocal ? undefined : valueTag(key);
    const rising = tags.filter((tag) => tag !== own && tag !== CLEAR_TAG);
    for (const caller of callers) caller.add(rising);
  }

  /** There is no fill while the store is down. */
  private async compute(
    query: ValueQuery,
    factory: ValueFactory<unknown>,
    callers: readonly Dependencies[],
    fill?: Fill,
  ): Promise<unknown> {
    const { staleIfError } = query.plan;
    const dependencies = new Dependencies();
    this.passOn(query.tags(), callers, query.userKey, true);
    try {
      return await this.produce(query, factory, dependencies, fill);
    } catch (error) {
      const mayStandIn = staleIfError > 0 && !(error instanceof UnstorableValueError);
      const stale = mayStandIn && (await this.engine.fallback(query, staleIfError));
      if (!stale) throw error;
      warnOfHidden(error);
      this.passOn(stale.tags, callers, query.userKey, true);
      return this.use(query.key, stale);
    } finally {
      // Also after an error: a 404 for a missing row may be stored, and depends on that row.
      for (const caller of callers) caller.absorb(dependencies);
    }
  }

  /** Returns the value as a later hit will, so that the first caller sees no difference. */
  private async produce(
    { userKey, plan }: ValueQuery,
    factory: ValueFactory<unknown>,
    dependencies: Dependencies,
    fill?: Fill,
  ): Promise<unknown> {
    const controller = new AbortController();
    let outcome: FlightOutcome = 'failed';
    this.running.add(controller);
    if (fill) dependencies.beginFill(fill);
    try {
      // An ORM's lazy query starts when it is awaited, which must be inside the scope.
      const value = await this.scope.run(
        dependencies,
        async () => await factory({ signal: controller.signal }),
      );
      outcome = 'uncacheable';
      if (value === undefined) return undefined;
      const { duration = plan.duration, isStorable, since } = dependencies;
      const encoded = encodeValue(userKey, value, { ...plan, duration }, this.valueTypes);
      if (fill && isStorable && !(since && this.isLocal))
        await this.writer.commit(fill, userKey, encoded, plan);
      return StoredValue.decode(encoded.payload, this.valueTypes).copy();
    } finally {
      this.running.delete(controller);
      fill?.abandon(outcome);
    }
  }
}
