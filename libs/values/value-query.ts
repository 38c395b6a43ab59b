import { andThen } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import { isEntry, judgeByAge, valueTag } from '../engine/index.js';
import type { Fill, Freshness, GuardedStore, Query, Unavailable } from '../engine/index.js';
import { OptionError, is } from '../options/index.js';
import type { Entry } from '../stores/index.js';
import { StoredValue } from './stored-value.js';
import type { ValuePlan } from './value-options.js';

export function storeKeyOf(key: string): string {
  if (typeof key === 'string' && key !== '') return `value:${key}`;
  throw new OptionError('CacheService', 'key', is.text.expected, key);
}

const ifReadable = (found: Entry | undefined | Unavailable): typeof found =>
  isEntry(found) && !StoredValue.of(found) ? undefined : found;

/** An entry that this returns has its `StoredValue` in `decoded`. */
export function readValue(store: GuardedStore, storeKey: string): ReturnType<Query['read']> {
  return andThen(store.get(storeKey), ifReadable);
}

/** One `getOrSet`, as the engine sees it. A fresh hit never pays for checking the options. */
export class ValueQuery implements Query {
  readonly key: string;
  private checked?: ValuePlan;

  constructor(
    private readonly store: GuardedStore,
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

  read(): Awaitable<Entry | undefined | Unavailable> {
    return readValue(this.store, this.key);
  }

  judge(entry: Entry, now: number): Freshness {
    return now < entry.staleAt ? 'fresh' : judgeByAge(entry, now, this.plan.staleWhileRevalidate);
  }

  tags(): readonly string[] {
    return [valueTag(this.userKey), ...this.plan.tags];
  }
}
