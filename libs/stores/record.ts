import { hash } from 'node:crypto';
import type { Entry } from './cache-store.js';

export { digest } from './digest.js';

const VERSION = 1;

// Byte offsets. Numbers are big-endian, and the checksum covers all that follows it.
const CHECKSUM = 1;
const STORED_AT = 9;
const STALE_AT = 17;
const DELETE_AT = 25;
const TAGS_LENGTH = 33;
const TAGS = 37;

export function encodeRecord(entry: Entry): Buffer {
  // JSON escapes lone surrogates, so they survive UTF-8.
  const tags = JSON.stringify(entry.tags);
  const payloadStart = TAGS + Buffer.byteLength(tags);
  const record = Buffer.allocUnsafe(payloadStart + entry.payload.length);
  record.writeUInt8(VERSION);
  record.writeDoubleBE(entry.storedAt, STORED_AT);
  record.writeDoubleBE(entry.staleAt, STALE_AT);
  record.writeDoubleBE(entry.deleteAt, DELETE_AT);
  record.writeUInt32BE(record.write(tags, TAGS), TAGS_LENGTH);
  record.set(entry.payload, payloadStart);
  record.write(checksumOf(record), CHECKSUM, 'hex');
  return record;
}

/** Nothing if the record is damaged or of another version. The payload is a view of `record`. */
export function decodeRecord(record: Buffer): Entry | undefined {
  if (record.length < TAGS || record[0] !== VERSION) return undefined;
  if (checksumOf(record) !== record.toString('hex', CHECKSUM, STORED_AT)) return undefined;
  const payloadStart = TAGS + record.readUInt32BE(TAGS_LENGTH);
  return {
    payload: record.subarray(payloadStart),
    tags: JSON.parse(record.toString('utf8', TAGS, payloadStart)) as string[],
    storedAt: record.readDoubleBE(STORED_AT),
    staleAt: record.readDoubleBE(STALE_AT),
    deleteAt: record.readDoubleBE(DELETE_AT),
  };
}

// It detects damage, not forgery. SHA-1 is the fastest hash that every supported Node has.
function checksumOf(record: Buffer): string {
  return hash('sha1', record.subarray(STORED_AT)).slice(0, 2 * (STORED_AT - CHECKSUM));
}

/** The tags, from the start of a record alone. Nothing if that is too short, or not a record. */
export function tagsInRecord(start: Buffer): string[] | undefined {
  try {
    return start[0] === VERSION
      ? (JSON.parse(
          start.toString('utf8', TAGS, TAGS + start.readUInt32BE(TAGS_LENGTH)),
        ) as string[])
      : undefined;
  } catch {
    return undefined;
  }
}
