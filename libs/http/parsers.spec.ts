import { parse } from 'node:querystring';
import fc from 'fast-check';
import {
  CredentialsRule,
  canonicalQuery,
  codingNegotiator,
  evaluatePreconditions,
  formatHttpDate,
  keyPart,
  loosePath,
  parseCacheControl,
  parseEntityTags,
  parseHttpDate,
  replayableHeaders,
  tokenList,
} from './index.js';

const SEEDED = { seed: 20261221, numRuns: 500 };
const PIECES = [
  '"',
  ',',
  '\\',
  ' ',
  '=',
  ';',
  'W/',
  '*',
  'q=0.',
  'gzip',
  '-',
  '%',
  '&',
  '[',
  '/',
  '?',
  '1',
  'é',
];
const hostile = fc.string({ unit: fc.constantFrom(...PIECES), maxLength: 30 });

const PARSERS: Record<string, (text: string) => unknown> = {
  'Cache-Control': parseCacheControl,
  'entity tags': parseEntityTags,
  dates: (text) => parseHttpDate(text),
  Vary: tokenList,
  'Accept-Encoding': codingNegotiator(['br', 'gzip']),
  Cookie: (cookie) =>
    new CredentialsRule({ ignoreCookies: ['_ga*'] }).presentIn({ headers: { cookie } }),
  preconditions: (text) =>
    evaluatePreconditions(
      'GET',
      { 'if-none-match': text, 'accept-encoding': text },
      { etag: '"a"' },
    ),
  queries: (text) => canonicalQuery(`/?${text}`, new Set(['a'])),
  paths: loosePath,
  'header names': (text) => replayableHeaders({ [text]: text, connection: text }),
};

describe.each(Object.entries(PARSERS))('the parser for %s', (_, parser) => {
  it('never throws', () => {
    const input = fc.oneof(hostile, fc.string({ unit: 'binary' }));
    fc.assert(
      fc.property(input, (text) => expect(() => parser(text)).not.toThrow()),
      SEEDED,
    );
  });

  // No clock is read: at this length a quadratic parser needs minutes, and never reaches the end.
  it('gets through a pattern repeated to 200,000 characters', () => {
    for (const unit of [...PIECES, ...fc.sample(hostile, { ...SEEDED, numRuns: 5 })]) {
      expect(() => parser(`${''.padEnd(200_000, unit)}\0`)).not.toThrow();
    }
  });
});

it('reads back the directives that it is given, whatever their arguments hold', () => {
  const directives = fc.dictionary(fc.stringMatching(/^[a-z][a-z-]{0,8}$/), hostile);
  const property = fc.property(directives, (given) => {
    const members = Object.entries(given).map(
      ([name, value]) => `${name.toUpperCase()}="${value.replace(/["\\]/g, '\\$&')}"`,
    );
    expect([...parseCacheControl(members.join(' , '))]).toEqual(Object.entries(given));
  });
  fc.assert(property, SEEDED);
});

it('reads back every date that it writes, and no date that does not exist', () => {
  const seconds = fc.integer({ min: 0, max: 2 ** 33 });
  fc.assert(
    fc.property(seconds, (time) => parseHttpDate(formatHttpDate(time * 1000)) === time * 1000),
    SEEDED,
  );
  expect(parseHttpDate('Sun, 31 Feb 2024 00:00:00 GMT')).toBeUndefined();
  expect(parseHttpDate('Sunday, 06-Nov-94 08:49:37 GMT', Date.UTC(2026, 0))).toBe(784111777000);
});

it('gives different lists of parts different keys', () => {
  const part = fc.option(fc.string({ unit: fc.constantFrom('1', '2', ':', '-'), maxLength: 3 }), {
    nil: undefined,
  });
  const partsOfKey = new Map<string, unknown>();
  for (const parts of fc.sample(fc.array(part, { maxLength: 3 }), { ...SEEDED, numRuns: 5000 })) {
    const key = parts.map(keyPart).join('');
    expect(partsOfKey.get(key) ?? parts).toEqual(parts);
    partsOfKey.set(key, parts);
  }
});

it('keeps the meaning of a query when it reorders it', () => {
  const query = fc.string({
    unit: fc.constantFrom('a', 'b', '%61', '+', '%20', '=', '&', '&', '1', '2', '%26'),
  });
  fc.assert(
    fc.property(query, (text) => expect(parse(canonicalQuery(`/?${text}`))).toEqual(parse(text))),
    SEEDED,
  );
});
