import { types } from 'node:util';
import { MAX_TAGS, userTag } from '../engine/index.js';
import { MAX_DURATION, checkOptions, is, toMilliseconds } from '../options/index.js';
import type { Duration, Schema } from '../options/index.js';
import type { EvictionReason, Priority } from '../stores/index.js';

export interface ValueOptions {
  /** The lifetime. Default 60 seconds, unless `expiresAt` or `sliding` is set. */
  duration?: Duration;
  /** When the value expires, if that is before `duration` ends. */
  expiresAt?: Date;
  /** The value expires once it has not been read for this long. Never outlasts the other two. */
  sliding?: Duration;
  /** Tags for `evictByTag`, shared with responses. */
  tags?: readonly string[];
  /** How long after expiry `getOrSet` returns the old value while it refreshes it. Default 0. */
  staleWhileRevalidate?: Duration;
  /** How long after expiry `getOrSet` returns the old value if the factory throws. Default 0. */
  staleIfError?: Duration;
  /** How long `getOrSet` waits for another caller's factory before it runs its own. Default 10. */
  lockTimeout?: Duration;
}

export interface LocalValueOptions extends ValueOptions {
  /** A full cache drops values of lower priority first. Default `'normal'`. */
  priority?: Priority;
  /** Called once, just after the value has left the cache. */
  onEvicted?: (key: string, reason: EvictionReason) => unknown;
}

export interface ValueContext {
  /** Aborts when the application shuts down. */
  readonly signal: AbortSignal;
}

export type ValueFactory<T> = (context: ValueContext) => T | PromiseLike<T>;

/** Checked options, with times in milliseconds. */
export interface ValuePlan extends Pick<LocalValueOptions, 'priority' | 'onEvicted'> {
  readonly duration: number;
  readonly expiresAt: number;
  readonly sliding: number;
  readonly staleWhileRevalidate: number;
  readonly staleIfError: number;
  readonly lockTimeout: number;
  readonly tags: readonly string[];
}

/** Every value also has the tag of its key, and the tag of everything. */
const MAX_USER_TAGS = MAX_TAGS - 2;

export const valueSchema: Schema<ValueOptions> = {
  duration: is.duration,
  expiresAt: is.rule('a valid Date', (value) => types.isDate(value) && !isNaN(value.getTime())),
  sliding: is.duration,
  tags: is.rule(
    `a list of up to ${MAX_USER_TAGS} non-empty strings`,
    (value) => is.texts.test(value) && (value as string[]).length <= MAX_USER_TAGS,
  ),
  staleWhileRevalidate: is.duration,
  staleIfError: is.duration,
  lockTimeout: is.duration,
};

export const localValueSchema: Schema<LocalValueOptions> = {
  ...valueSchema,
  priority: is.oneOf('low', 'normal', 'high'),
  onEvicted: is.function,
};

export function planOf(schema: Schema, where: string, options: LocalValueOptions = {}): ValuePlan {
  checkOptions(schema, options, where);
  const { duration, expiresAt, sliding } = options;
  const hasOtherLimit = expiresAt !== undefined || sliding !== undefined;
  return {
    duration: toMilliseconds(duration ?? (hasOtherLimit ? MAX_DURATION / 1000 : 60)),
    expiresAt: expiresAt?.getTime() ?? Infinity,
    sliding: sliding === undefined ? Infinity : toMilliseconds(sliding),
    staleWhileRevalidate: toMilliseconds(options.staleWhileRevalidate ?? 0),
    staleIfError: toMilliseconds(options.staleIfError ?? 0),
    lockTimeout: toMilliseconds(options.lockTimeout ?? 10),
    tags: options.tags?.map(userTag) ?? [],
    priority: options.priority,
    onEvicted: options.onEvicted,
  };
}
