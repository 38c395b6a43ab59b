/** Read by promises and RxJS of any value that passes through them. */
const PROBED_IN_PASSING = new Set<PropertyKey>(['then', 'schedule']);

/** `structuredClone` refuses a tripwire, where it would have read all of the real thing. */
export const isCloneError = (error: unknown): boolean =>
  (error as Error | undefined)?.name === 'DataCloneError';

/** `value`, which calls `onRead` whenever something looks inside it. `key` is absent for "all". */
export function tripwire<T extends object>(
  value: T,
  onRead: (key?: PropertyKey) => void,
  onClassTest?: () => void,
): T {
  return new Proxy(value, {
    getPrototypeOf: (target) => (onClassTest?.(), Reflect.getPrototypeOf(target)),
    get(target, key): unknown {
      if (!PROBED_IN_PASSING.has(key)) onRead(key);
      return Reflect.get(target, key);
    },
    has: (target, key) => (onRead(key), Reflect.has(target, key)),
    ownKeys: (target) => (onRead(), Reflect.ownKeys(target)),
    getOwnPropertyDescriptor: (target, key) => (
      onRead(key),
      Reflect.getOwnPropertyDescriptor(target, key)
    ),
  });
}
