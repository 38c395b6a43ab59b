import { hash } from 'node:crypto';

/**
 * A stand-in for text of any length: 43 base64url characters, in which case counts. It hashes
 * UTF-16 code units, because UTF-8 would turn every lone surrogate into the same character.
 */
export function digest(text: string): string {
  return hash('sha256', Buffer.from(text, 'utf16le'), 'base64url');
}
