import { andThen } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import { isEntry, judgeByAge, valueTag } from '../engine/index.js';
import type { Fill, Found, Freshness, Getter, GuardedStore, Query } from '../engine/index.js';
import { OptionError, is } from '../options/index.js';
import type { Entry } from '../stores/index.js';
import { StoredValue } from './stored-value.js';
import type { ValuePlan } from './value-options.js';
import type { ValueTypes } from './value-types.js';

export function storeKeyOf(key: string): string {
  if (typeof key === 'string' && key !== '') return `value:${key}`;
  throw new OptionError('CacheService', 'key', is.text.expected, key);
}

/** An entry that this returns has its `StoredValue` in `decoded`. */
export function readValue(get: Getter, storeKey: string, valueTypes: ValueTypes): Awaitable<Found> {
  return andThen(get(storeKey), (found) =>
    isEntry(found) && !StoredValue.of(found, valueTypes) ? undefined : found,
  );
}

/** One `getOrSet`, as the engine sees it. A fresh hit never pays for checking the options. */
export class ValueQuery implements Query {
  readonly key: string;
  private checked?: ValuePlan;

  constructor(
    private readonly store: GuardedStore,
    private readonly valueTypes: ValueTypes,
    readonly userKey: string,
    private readonly makePlan: () => ValuePlan,
    readonly refresh: (fill: Fill) => Promise<unknown>,
  ) {
    this.key = storeKeyOf(userKey);
  }

  get plan(): ValuePlan {
    return (this.checked ??= this.makePlan());
  }

  get lockTimeout(): number {
    return this.plan.lockTimeout;
  }

  read(get: Getter = this.store.get): Awaitable<Found> {
    return readValue(get, this.key, this.valueTypes);
  }

  judge(entry: Entry, now: number): Freshness {
    return now < entry.staleAt ? 'fresh' : judgeByAge(entry, now, this.plan.staleWhileRevalidate);
  }

  tags(): readonly string[] {
    return [valueTag(this.userKey), ...this.plan.tags];
  }
}
