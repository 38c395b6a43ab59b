import { inspect } from 'node:util';
import { DURATION_EXPECTED, SIZE_EXPECTED, parseDuration, parseSize } from './units.js';
import type { Duration, Size } from './units.js';

const SECRET_OPTION = /(password|secret|token|connectionString)$/i;

/** Leaves out what may hold a password: an object's values, and a URL's credentials and query. */
function show(value: unknown): string {
  if (Array.isArray(value) && value.length > 0) {
    const items = value.slice(0, 20).map((item) => (Array.isArray(item) ? '[…]' : show(item)));
    return `[ ${items.join(', ')}${value.length > items.length ? ', …' : ''} ]`;
  }
  if (typeof value === 'string' && /^[\w+]+:\/\//.test(value))
    value = value.replace(/\/\/.*@/s, '//***@').replace(/\?.*/s, '?***');
  const isPlain = typeof value === 'object' && value?.constructor?.name === 'Object';
  const keys = isPlain ? Object.keys(value as object) : [];
  if (keys.length > 0) return `{ ${keys.slice(0, 20).join(', ')} }`;
  if (value instanceof URL) return '[URL]';
  return inspect(value, { depth: -1, breakLength: Infinity, maxStringLength: 200 });
}

/** A mistake in options: says where, which option, what was expected and what was given. */
export class OptionError extends Error {
  override readonly name = 'OptionError';

  constructor(where: string, option: string, expected: string, given: unknown) {
    const shown = SECRET_OPTION.test(option) && typeof given === 'string' ? "'***'" : show(given);
    super(`${where}: "${option}" must be ${expected}, but ${shown} was given`);
  }
}

export function toMilliseconds(value: Duration, where = 'Cache', option = 'duration'): number {
  const parsed = parseDuration(value);
  if (parsed === undefined) throw new OptionError(where, option, DURATION_EXPECTED, value);
  return parsed;
}

export function toBytes(value: Size, where = 'Cache', option = 'size'): number {
  const parsed = parseSize(value);
  if (parsed === undefined) throw new OptionError(where, option, SIZE_EXPECTED, value);
  return parsed;
}
