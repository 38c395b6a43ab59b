import { types } from 'node:util';

export class UnstorableValueError extends TypeError {
  override readonly name = 'UnstorableValueError';

  constructor(key: string, reason: string) {
    super(
      `The value for ${JSON.stringify(key.slice(0, 200))} cannot be cached: ${reason}. ` +
        "Convert it to plain data first, or list its class in CacheModule's valueTypes.",
    );
  }
}

export const isKeptWhole = (value: object): boolean =>
  ArrayBuffer.isView(value) ||
  types.isDate(value) ||
  types.isRegExp(value) ||
  types.isArrayBuffer(value) ||
  types.isNativeError(value) ||
  types.isBoxedPrimitive(value);

/** Says where `value` holds something that serialization would refuse, or silently spoil. */
export function findUnstorable(value: unknown, seen = new Set<object>()): Fault | undefined {
  if (typeof value === 'function' || typeof value === 'symbol') {
    return { path: '', what: `a ${typeof value}` };
  }
  if (typeof value !== 'object' || value === null || seen.has(value)) return undefined;
  seen.add(value);
  const members = membersOf(value);
  if (!members) return { path: '', what: `an instance of ${value.constructor?.name}` };
  for (const [name, member] of members) {
    const fault = findUnstorable(member, seen);
    if (fault) return { ...fault, path: `.${name}${fault.path}` };
  }
  return undefined;
}

interface Fault {
  readonly path: string;
  readonly what: string;
}

export function membersOf(value: object): Iterable<[string | number, unknown]> | undefined {
  if (Array.isArray(value)) return value.entries();
  if (isPlain(value)) return Object.entries(value);
  if (types.isMap(value) || types.isSet(value)) return [...value].entries();
  if (isKeptWhole(value)) return [];
  // A class with no public field, or with `toJSON`, is more than its fields: a URL, an ObjectId.
  const fields = Object.entries(value);
  return fields.length === 0 || 'toJSON' in value ? undefined : fields;
}

/** Also true of objects from another realm, which Jest's sandbox makes common. */
export function isPlain(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
