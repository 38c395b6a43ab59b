import bytes from 'bytes';
import ms from 'ms';

/** A number of seconds (fractions allowed), or a string with a unit such as `'250ms'` or `'5m'`. */
export type Duration = number | string;

/** A number of bytes, or a string with a unit such as `'64mb'`. */
export type Size = number | string;

export const DURATION_EXPECTED = "a number of seconds or a string with a unit, such as '5m'";
export const SIZE_EXPECTED = "a number of bytes or a string with a unit, such as '64mb'";

/** The longest duration accepted: 100 years, in milliseconds. */
export const MAX_DURATION = 100 * 365.25 * 24 * 3600 * 1000;

/** The longest delay that `setTimeout` honours; beyond it, Node fires at once. */
export const MAX_TIMER_DELAY = 2 ** 31 - 1;

/** Milliseconds, or nothing if `value` is not a duration. */
export function parseDuration(value: unknown): number | undefined {
  let parsed: number | undefined;
  if (typeof value === 'number') parsed = value * 1000;
  // `ms` would read a bare '60' as milliseconds, where the number 60 means seconds.
  else if (typeof value === 'string' && /[a-z]$/i.test(value)) parsed = ms(value as ms.StringValue);
  return parsed !== undefined && parsed >= 0 && parsed <= MAX_DURATION ? parsed : undefined;
}

/** Bytes, or nothing if `value` is not a size. */
export function parseSize(value: unknown): number | undefined {
  const hasUnit = typeof value === 'string' && /^\d+(\.\d+)? *[kmgtp]?b$/i.test(value);
  const parsed = hasUnit ? bytes.parse(value) : value;
  return Number.isSafeInteger(parsed) && (parsed as number) >= 0 ? (parsed as number) : undefined;
}
