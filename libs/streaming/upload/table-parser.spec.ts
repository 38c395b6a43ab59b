import { stringify } from 'csv-stringify/sync';
import fc from 'fast-check';
import { toUploadSettings } from './body-stream.options.js';
import { TableParser } from './table-parser.js';

function read(text: string, type: string, size: number) {
  const parser = new TableParser(toUploadSettings({ as: 'rows' }, 'test'));
  parser.expect(type);
  const found: [unknown, number][] = [];
  try {
    for (let at = 0; at < text.length; at += size)
      for (const row of parser.read(text.slice(at, at + size))) found.push([row, parser.line]);
    for (const row of parser.finish()) found.push([row, parser.line]);
    return { found };
  } catch (error) {
    return { status: (error as any).status };
  }
}

const size = fc.integer({ min: 1, max: 9 });
const textOf = (characters: string) =>
  fc.string({ unit: fc.constantFrom(...characters), maxLength: 12 });

it('reads any CSV back, wherever the pieces end', () => {
  const row = fc.record(
    { id: fc.constant('1'), text: textOf('",;\t\r\n a🙂') },
    { noNullPrototype: true },
  );
  const property = fc.property(
    fc.array(row),
    fc.constantFrom(',', ';', '\t', '|'),
    fc.constantFrom('\n', '\r\n', '\r'),
    size,
    (rows, delimiter, record_delimiter, size) => {
      const options = { delimiter, record_delimiter, quoted_match: /[\r\n]/ };
      const text = stringify(rows, { ...options, header: true, columns: ['id', 'text'] });
      const whole = read(text, 'text/csv', Infinity);
      expect(whole.found!.map(([each]) => each)).toEqual(rows);
      expect(read(text, 'text/csv', size)).toEqual(whole);
    },
  );
  fc.assert(property, { seed: 14, numRuns: 500 });
});

it('accepts exactly the arrays that JSON.parse does', () => {
  const valid = fc
    .array(fc.jsonValue({ maxDepth: 3 }))
    .map((items) => JSON.stringify(items, null, 1));
  const random = textOf('[]{},:"\\1 \n').map((text) => `[${text}]`);
  const property = fc.property(fc.oneof(valid, random), size, (text, size) => {
    fc.pre(!/\d{16}/.test(text));
    const { found, status } = read(text, 'application/json', size);
    let expected: unknown = 400;
    try {
      expected = JSON.parse(text);
    } catch {
      // Then it must be refused.
    }
    expect(status ?? found!.map(([row]) => row)).toEqual(expected);
  });
  fc.assert(property, { seed: 14, numRuns: 3000 });
});
