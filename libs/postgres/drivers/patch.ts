import { andThen } from '../../common/index.js';
import type { Awaitable } from '../../common/index.js';
import type { QueryOutcome } from '../session.js';

export type AnyMethod<Self = unknown> = (this: Self, ...args: unknown[]) => unknown;

/** Wraps a method, and gives the function that undoes it. */
export function patch<Self>(
  target: object,
  name: string,
  wrap: (original: AnyMethod<Self>) => AnyMethod<Self>,
): () => void {
  const methods = target as Record<string, AnyMethod<Self>>;
  const [original, wasOwn] = [methods[name]!, Object.hasOwn(target, name)];
  let active = wrap(original);
  const wrapper = (methods[name] = function (...args) {
    return active.apply(this, args);
  });
  return () => {
    // If something else has wrapped it since, the wrapper stays, and does nothing.
    active = original;
    if (methods[name] !== wrapper) return;
    if (wasOwn) methods[name] = original;
    else delete methods[name];
  };
}

/** A query's promise, which settles in the same way once the tracker has had its turn. */
export function afterTracking(
  result: Promise<unknown>,
  end: (error: unknown, result?: unknown) => Awaitable<unknown>,
): Promise<unknown> {
  return result.then(
    (value) => andThen(end(undefined, value), () => value),
    (error: unknown) =>
      andThen(end(error ?? true), () => {
        throw error;
      }),
  );
}

/** Only the server's own ERROR shows that a statement has had no effect. */
export function stateAfter(error: unknown): QueryOutcome['state'] {
  if (!error) return 'done';
  const { severity, code } = error as { severity?: string; code?: string };
  return severity && !/^(08|57P|58|XX|40003)/.test(code ?? '') ? 'rejected' : 'unknown';
}
