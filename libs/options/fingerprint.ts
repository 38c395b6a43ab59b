import { createHash } from 'node:crypto';

/**
 * A short text that is the same for equal options on every node. A function counts by its source,
 * and the order in which options are written does not count.
 */
export function fingerprintOf(options: unknown): string {
  const text = JSON.stringify(options, (_name, value: unknown) => {
    if (typeof value === 'function') return String(value);
    if (value instanceof Set) return [...(value as Set<unknown>)];
    if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
    return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
  });
  return createHash('sha256').update(text).digest('base64url').slice(0, 12);
}
