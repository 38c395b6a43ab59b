type Method = (this: never, ...args: unknown[]) => unknown;

/** In a decorator: replaces a method, and keeps its name and what other decorators have recorded. */
export function wrapMethod(
  descriptor: PropertyDescriptor,
  wrap: (original: (this: unknown, ...args: unknown[]) => unknown) => Method,
): void {
  const original = descriptor.value as () => unknown;
  const wrapper = Object.defineProperty(wrap(original), 'name', { value: original.name });
  for (const key of Reflect.getOwnMetadataKeys(original)) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, original), wrapper);
  }
  descriptor.value = wrapper;
}
