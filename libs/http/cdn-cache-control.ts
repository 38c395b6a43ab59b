import type { OutgoingHttpHeader } from 'node:http';
import { parseDictionary } from 'structured-headers';
import type { Directives } from './cache-control.js';
import { headerText } from './headers.js';

export const CDN_CACHE_CONTROL = 'cdn-cache-control';

const TIMED = new Set(['max-age', 's-maxage', 'stale-while-revalidate', 'stale-if-error']);

/** RFC 9213 section 2.1. Nothing for a field that is missing, empty or invalid: it is ignored. */
export function parseCdnCacheControl(
  header: OutgoingHttpHeader | undefined,
): Directives | undefined {
  const directives = new Map<string, string>();
  const members = header === undefined ? [] : membersOf(headerText(header) ?? '');
  for (const [name, value] of members) {
    if (TIMED.has(name) && !(Number.isInteger(value) && (value as number) >= 0)) return undefined;
    if (value !== false) directives.set(name, typeof value === 'number' ? String(value) : '');
  }
  return members.length > 0 ? directives : undefined;
}

function membersOf(text: string): [name: string, value: unknown][] {
  try {
    return [...parseDictionary(text)].map(([name, [value]]) => [name, value]);
  } catch {
    return [];
  }
}
