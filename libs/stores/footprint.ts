import type { Entry } from './cache-store.js';

// Bytes that V8 spends beyond the content itself, rounded up.
/** An entry's objects, its buffer's and its places in tables, and 1 kB for `decoded`. */
const ENTRY_OVERHEAD = 1700;
/** A string's header, a small object about it and its place in a table. */
const TEXT_OVERHEAD = 160;

export function footprintOfText(text: string): number {
  return TEXT_OVERHEAD + 2 * text.length;
}

/** Each entry pays for its tags in full, although entries may share them. */
export function footprintOfEntry(key: string, { payload, tags }: Entry): number {
  const own = ENTRY_OVERHEAD + footprintOfText(key) + payload.length;
  return tags.reduce((bytes, tag) => bytes + footprintOfText(tag), own);
}

/** The same text, not keeping alive a longer string that it was cut from or built of. */
export function detachText(text: string): string {
  // V8 copies so short a string anyway.
  return text.length < 13 ? text : (JSON.parse(JSON.stringify(text)) as string);
}

/** The same bytes, not keeping alive a larger allocation such as a slab of Node's buffer pool. */
export function detachBuffer(buffer: Buffer): Buffer {
  if (buffer.length === buffer.buffer.byteLength) return buffer;
  const copy = Buffer.allocUnsafeSlow(buffer.length);
  buffer.copy(copy);
  return copy;
}
