import { types } from 'node:util';
import { deserialize, serialize } from 'node:v8';

type Fields = Record<string, unknown>;

/** Remembers what has been copied, so that shared and circular references keep their shape. */
export class Copies extends Map<object, unknown> {
  hasSharedReference = false;
}

/**
 * A deep copy of what `v8.deserialize` returned, several times faster than deserializing again.
 * Without `copies`, the value must be a tree made by an earlier copy.
 */
export function copyValue(value: unknown, copies?: Copies): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (copies?.has(value)) {
    copies.hasSharedReference = true;
    return copies.get(value);
  }
  if (Array.isArray(value)) return copyArray(value, copies);
  if (Object.getPrototypeOf(value) === Object.prototype) return copyFields(value, copies);
  return copyBuiltIn(value, copies);
}

function copyArray(source: unknown[], copies?: Copies): unknown[] {
  // The first copy is built here, to make it an array of this realm.
  const copy = copies ? Object.assign(new Array<unknown>(source.length), source) : source.slice();
  copies?.set(source, copy);
  for (let index = 0; index < copy.length; index++) {
    const item = copy[index];
    if (typeof item === 'object') copy[index] = copyValue(item, copies);
  }
  return copy;
}

function copyFields(source: object, copies?: Copies): Fields {
  // Spreading defines a field named `__proto__` as data, and assigning to it then keeps it so.
  const copy: Fields = { ...source };
  copies?.set(source, copy);
  for (const name in source) {
    const field = (source as Fields)[name];
    if (typeof field === 'object') copy[name] = copyValue(field, copies);
  }
  return copy;
}

function copyBuiltIn(source: object, copies?: Copies): unknown {
  const remembered = <T>(copy: T): T => (copies?.set(source, copy), copy);
  if (source instanceof Date || types.isDate(source)) return remembered(new Date(source.getTime()));
  if (Buffer.isBuffer(source)) return remembered(Buffer.from(source));
  if (types.isMap(source)) {
    const copy = remembered(new Map());
    for (const [key, item] of source) copy.set(copyValue(key, copies), copyValue(item, copies));
    return copy;
  }
  if (types.isSet(source)) {
    const copy = remembered(new Set());
    for (const item of source) copy.add(copyValue(item, copies));
    return copy;
  }
  if (types.isTypedArray(source)) return remembered(source.slice());
  const isFields = Object.prototype.toString.call(source) === '[object Object]';
  return isFields ? copyFields(source, copies) : remembered(deserialize(serialize(source)));
}
