/** Read by promises and RxJS of any value that passes through them. */
const PROBED_IN_PASSING = new Set<PropertyKey>(['then', 'schedule']);

/** `value`, which calls `onRead` whenever something looks inside it. `key` is absent for "all". */
export function tripwire<T extends object>(value: T, onRead: (key?: PropertyKey) => void): T {
  return new Proxy(value, {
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
