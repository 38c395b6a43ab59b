import { headerText } from './headers.js';
import type { ResponseHeaders } from './headers.js';
import { parseHttpDate } from './http-date.js';

/** Both ends are included. */
export interface ByteRange {
  readonly first: number;
  readonly last: number;
}

/**
 * RFC 9110 section 14.1.2. Nothing where the header is to be ignored and the whole body sent: it
 * is malformed, or asks for another unit or for several ranges.
 */
export function parseByteRange(
  header: string,
  length: number,
): ByteRange | 'unsatisfiable' | undefined {
  const [, from, to] = /^bytes=(\d*)-(\d*)$/i.exec(header) ?? [];
  if ((!from && !to) || length === 0) return undefined;
  if (from && to && Number(to) < Number(from)) return undefined;
  const first = from ? Number(from) : Math.max(0, length - Number(to));
  const last = from && to ? Math.min(Number(to), length - 1) : length - 1;
  return first < length ? { first, last } : 'unsatisfiable';
}

/** RFC 9110 section 13.1.5: only a strong validator joins a range to what the client has. */
export function satisfiesIfRange(ifRange: string, stored: Readonly<ResponseHeaders>): boolean {
  if (ifRange.startsWith('"')) return ifRange === stored.etag;
  const modified = parseHttpDate(headerText(stored['last-modified']));
  const date = parseHttpDate(headerText(stored.date));
  // Section 8.8.2.2: a date is strong once its second has passed.
  const isStrong = modified !== undefined && date !== undefined && date > modified;
  return isStrong && parseHttpDate(ifRange) === modified;
}
