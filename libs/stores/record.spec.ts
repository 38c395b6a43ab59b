import fc from 'fast-check';
import { decodeRecord, digest, encodeRecord } from './record.js';

const time = fc.double({ min: 0, noNaN: true });
const text = fc.string({ unit: fc.nat(0xffff).map((unit) => String.fromCharCode(unit)) });
const entries = fc.record(
  {
    payload: fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    tags: fc.array(text),
    storedAt: time,
    staleAt: time,
    deleteAt: time,
  },
  { noNullPrototype: true },
);

describe('records', () => {
  it('give back any entry', () => {
    const property = fc.property(entries, (entry) => {
      expect(decodeRecord(encodeRecord(entry))).toEqual(entry);
    });
    fc.assert(property, { seed: 1 });
  });

  it('are unreadable once a byte has changed or they are cut short', () => {
    const property = fc.property(entries, fc.nat(), fc.nat(7), (entry, place, bit) => {
      const record = encodeRecord(entry);
      const offset = place % record.length;
      expect(decodeRecord(record.subarray(0, offset))).toBeUndefined();
      record[offset]! ^= 1 << bit;
      expect(decodeRecord(record)).toBeUndefined();
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });
});

describe('digest', () => {
  it('has one length, and keeps lone surrogates apart', () => {
    const digests = ['', '\ud800', '\ud801', '\ufffd', 'x'.repeat(10_000)].map(digest);
    expect(new Set(digests).size).toBe(5);
    for (const each of digests) expect(each).toMatch(/^[\w-]{43}$/);
  });
});
