import { inspect } from 'node:util';
import { DURATION_EXPECTED, SIZE_EXPECTED, parseDuration, parseSize } from './units.js';
import type { Duration, Size } from './units.js';

/** A mistake in options: says where, which option, what was expected and what was given. */
export class OptionError extends Error {
  override readonly name = 'OptionError';

  constructor(where: string, option: string, expected: string, given: unknown) {
    const shown = inspect(given, { depth: 1, breakLength: Infinity, maxStringLength: 200 });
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
