import { types } from 'node:util';
import { isPlain } from './storable.js';

/** One text for equal plain data, and different texts for all else. Throws the path of what is not. */
export function argumentKey(value: unknown, path: string, within: readonly object[] = []): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'bigint') return `${value}n`;
  if (
    typeof value === 'number' ||
    typeof value === 'boolean' ||
    value === undefined ||
    value === null
  )
    return String(value);
  if (types.isDate(value)) return `Date(${value.getTime()})`;
  const isData = typeof value === 'object' && (Array.isArray(value) || isPlain(value));
  if (!isData || within.includes(value) || Object.getOwnPropertySymbols(value).length > 0)
    throw new TypeError(`${path} is not plain data`);
  const inner = (name: string | number): string =>
    argumentKey(Reflect.get(value, name), `${path}.${name}`, [...within, value]);
  if (Array.isArray(value)) return `[${[...value.keys()].map(inner).join()}]`;
  // The order of fields counts, as it does in `{ orderBy: { name, price } }`.
  return `{${Object.keys(value)
    .map((name) => `${JSON.stringify(name)}:${inner(name)}`)
    .join()}}`;
}
