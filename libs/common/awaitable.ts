/** A result that is there at once where it can be: a hit in memory waits for no microtask. */
export type Awaitable<T> = T | Promise<T>;

export function isPromise<T>(value: Awaitable<T>): value is Promise<T> {
  return typeof (value as { then?: unknown } | undefined)?.then === 'function';
}

/** `then` for an `Awaitable`: calls `next` at once if the value is there. */
export function andThen<T, R>(value: Awaitable<T>, next: (value: T) => Awaitable<R>): Awaitable<R> {
  return isPromise(value) ? value.then(next) : next(value);
}

/** `Promise.all` for `Awaitable`s. */
export function allOf<T>(values: Awaitable<T>[]): Awaitable<T[]> {
  return values.some(isPromise) ? Promise.all(values as Promise<T>[]) : (values as T[]);
}
