import fc from 'fast-check';
import { parseByteRange, satisfiesIfRange } from './byte-range.js';
import { parseCacheControl } from './cache-control.js';
import { freshnessOf, judgeForClient } from './freshness.js';
import { formatHttpDate } from './http-date.js';

const NOW = Date.UTC(2030, 0, 1);
const seeded = { seed: 9111, numRuns: 1000 };
const at = (seconds: number) => formatHttpDate(NOW + seconds * 1000);

function freshness(headers: Record<string, string>, maxHeuristicLifetime = 0) {
  const directives = parseCacheControl(headers['cache-control']);
  const arrival = { status: 200, headers, directives, requestedAt: NOW, receivedAt: NOW };
  return freshnessOf(arrival, { maxHeuristicLifetime, staleIfError: 0 });
}

const textOf = (...pieces: string[]) =>
  fc
    .array(fc.oneof(fc.constantFrom(...pieces), fc.nat().map(String), fc.string({ maxLength: 2 })))
    .map((parts) => parts.join(''));

describe('freshness', () => {
  it.each([
    [{ 'cache-control': 'max-age=5, s-maxage=7', expires: at(9) }, 7000],
    [{ 'cache-control': 'max-age=5', expires: at(9) }, 5000],
    [{ expires: at(9), date: at(-1) }, 10_000],
    [{ expires: '0' }, 0],
    [{ 'cache-control': 'max-age=-1', expires: at(9) }, 0],
    [{ 'cache-control': 'max-age=5', age: 'old' }, 5000],
    [{ 'last-modified': at(-100) }, undefined],
  ])('%j has a lifetime of %s', (headers, lifetime) => {
    expect(freshness(headers)?.lifetime).toBe(lifetime);
  });

  it('guesses a tenth of the time since the last change, up to the limit', () => {
    expect(freshness({ 'last-modified': at(-100) }, 60_000)?.lifetime).toBe(10_000);
    expect(freshness({ 'last-modified': at(-9000) }, 60_000)?.lifetime).toBe(60_000);
  });

  it('gives whole, non-negative durations for any headers', () => {
    const text = textOf('max-age=', 's-maxage=', 'stale-if-error=', ',', '"', '-', at(5));
    const headers = fc.record({ 'cache-control': text, age: text, expires: text, date: text });
    const holds = fc.property(headers, (given) => {
      const { lifetime, age, staleIfError } = freshness(given)!;
      return [lifetime, age, staleIfError].every((each) => Number.isSafeInteger(each) && each >= 0);
    });
    fc.assert(holds, seeded);
  });

  it.each([
    ['max-age=5', 1000, true, 'unusable'],
    ['max-age=50', 1000, true, undefined],
    ['min-fresh=2', 1000, true, 'unusable'],
    ['max-stale=2', -1000, true, 'usable'],
    ['max-stale=2', -3000, true, 'unusable'],
    ['max-stale', -1000, false, 'unusable'],
  ])("a client's %s with %d ms left", (asked, timeLeft, mayServeStale, verdict) => {
    const response = { age: 10_000, timeLeft, mayServeStale };
    expect(judgeForClient(parseCacheControl(asked), response)).toBe(verdict);
  });
});

describe('byte ranges', () => {
  it.each([
    ['bytes=2-99', { first: 2, last: 9 }],
    ['bytes=-3', { first: 7, last: 9 }],
    ['bytes=-0', 'unsatisfiable'],
    ['bytes=10-', 'unsatisfiable'],
    ['bytes=5-2', undefined],
    ['bytes=0-1,3-4', undefined],
  ])('%s of ten bytes', (header, range) => {
    expect(parseByteRange(header, 10)).toEqual(range);
  });

  it('never reaches outside the body', () => {
    const end = fc.oneof(fc.nat(60).map(String), textOf('-', ',', '9'.repeat(400)));
    const holds = fc.property(end, end, fc.nat(50), (from, to, length) => {
      const range = parseByteRange(`bytes=${from}-${to}`, length);
      if (typeof range !== 'object') return true;
      return range.first >= 0 && range.first <= range.last && range.last < length;
    });
    fc.assert(holds, seeded);
  });

  it('takes only strong validators in If-Range', () => {
    expect(satisfiesIfRange('W/"a"', { etag: 'W/"a"' })).toBe(false);
    expect(satisfiesIfRange(at(0), { 'last-modified': at(0), date: at(0) })).toBe(false);
    expect(satisfiesIfRange(at(0), { 'last-modified': at(0), date: at(1) })).toBe(true);
  });
});
