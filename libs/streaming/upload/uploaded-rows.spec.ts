import fc from 'fast-check';
import iconv from 'iconv-lite';
import { Readable } from 'node:stream';
import { toUploadSettings } from './body-stream.options.js';
import { bodyText } from './body-text.js';
import { RowReader } from './uploaded-rows.js';

it('reads the same rows and line numbers wherever the chunks end', async () => {
  const property = fc.asyncProperty(
    fc.array(fc.string({ unit: 'binary', maxLength: 6 }), { maxLength: 6 }),
    fc.constantFrom('utf-8', 'utf-16le', 'utf-16be', 'utf-32le', 'utf-32be'),
    fc.constantFrom('\n', '\r\n', '\r'),
    fc.integer({ min: 1, max: 9 }),
    async (rows, charset, ending, size) => {
      const text = rows.map((row) => JSON.stringify(row)).join(ending + ending);
      const body = iconv.encode(text, charset, { addBOM: true });
      const chunks = Array.from({ length: Math.ceil(body.length / size) }, (_, index) =>
        body.subarray(index * size, (index + 1) * size),
      );
      const settings = toUploadSettings({ as: 'ndjson' }, 'test');
      const upload = new RowReader(
        bodyText(Readable.from(chunks), () => 'utf-8'),
        settings,
      );
      const read = [];
      for await (const row of upload) read.push([row, upload.line]);
      expect(read).toEqual(rows.map((row, index) => [row, index * 2 + 1]));
    },
  );
  await fc.assert(property, { seed: 5, numRuns: 400 });
});
