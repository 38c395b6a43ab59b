import { randomUUID } from 'node:crypto';

export type BigIntegers = 'bigint' | 'string';

export class RoundedInteger extends RangeError {}

/** In valid JSON, each string and each number. */
const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const MAX_DIGITS = 1000;

/** `JSON.parse`, except that it never rounds an integer: it converts it as told, or throws. */
export function parseJson(text: string, bigIntegers: BigIntegers | undefined): unknown {
  const value: unknown = JSON.parse(text);
  if (!/\d{16}/.test(text)) return value;
  let mark: string | undefined;
  const quoted = text.replace(TOKENS, (token) => {
    if (!/^-?\d{16,}$/.test(token) || Number.isSafeInteger(Number(token))) return token;
    if (token.length > MAX_DIGITS)
      throw new RoundedInteger(`an integer of over ${MAX_DIGITS} digits`);
    if (bigIntegers) return `"${(mark ??= bigIntegers === 'bigint' ? randomUUID() : '')}${token}"`;
    if (survives(token)) return token;
    throw new RoundedInteger(`the integer ${token.slice(0, 40)}, which would be rounded`);
  });
  if (mark === undefined) return value;
  const prefix = mark;
  const revive = (_key: string, each: unknown): unknown =>
    typeof each === 'string' && each.startsWith(prefix) ? BigInt(each.slice(prefix.length)) : each;
  return JSON.parse(quoted, prefix ? revive : undefined);
}

function survives(digits: string): boolean {
  const number = Number(digits);
  return String(number) === digits && BigInt(number) === BigInt(digits);
}
