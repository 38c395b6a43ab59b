import { Body, Controller, Get, Post, Req, Version, VersioningType } from '@nestjs/common';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { BodyStream, StreamResponse, StreamingModule } from 'nestjs-output-cache/streaming';
import type { BodyStreamOptions, UploadedRows } from 'nestjs-output-cache/streaming';
import { once } from 'node:events';
import { request } from 'node:http';
import { gzipSync } from 'node:zlib';
import { adapters, startApp } from '../support/app.js';
import { formOf } from '../support/forms.js';
import { times } from '../support/routes.js';
import { until } from '../support/timing.js';

const ROWS = [
  { name: 'Café "Noir"', price: '4,50' },
  { name: 'two\nlines; 🙂', price: '007' },
];
const CLEAN = 'name,price\n"Café ""Noir""","4,50"\n"two\nlines; 🙂",007\n';
const SEMICOLONS = 'name;price\r\n"Café ""Noir""";4,50\r\n"two\nlines; 🙂";007\r\n';
const TABS = 'name\tprice\r\n"Café ""Noir"""\t4,50\r\n"two\nlines; 🙂"\t007';
const NDJSON = ROWS.map((row) => JSON.stringify(row)).join('\n');
const CSV = 'text/csv';
const JSON_TYPE = 'application/json';

describe.each(adapters)("@BodyStream({ as: 'rows' }) on %s", (adapter) => {
  async function start(options: BodyStreamOptions = {}, setup?: (nest) => unknown) {
    const state = { seen: 0, exported: [] as object[] };
    @Controller()
    class Tables {
      @Post('tables/own')
      own(@Body() body) {
        return { body };
      }

      @Post('tables/:id')
      async upload(
        @BodyStream({ as: 'rows', ...options }) upload: UploadedRows,
        @Req() { headers },
      ) {
        const [rows, lines]: [unknown[], number[]] = [[], []];
        for await (const row of upload) {
          state.seen = rows.push(row);
          lines.push(upload.line);
        }
        return { rows, lines, type: headers['content-type'] };
      }

      @Post('versions')
      @Version('2')
      async rows(@BodyStream({ as: 'rows' }) upload: UploadedRows) {
        for await (const row of upload) return { row };
      }

      @Get('export')
      @StreamResponse({ formats: ['csv'] })
      export() {
        return state.exported;
      }
    }
    const app = await startApp(adapter, {
      imports: [StreamingModule],
      controllers: [Tables],
      setup,
    });
    const post = async (body: string | Buffer, type?: string, path = '/tables/1', more = {}) => {
      const headers = { ...(type && { 'content-type': type }), ...more };
      return (await app.send('POST', path, { body, headers })).json();
    };
    const begin = (type: string) => {
      const target = { host: '127.0.0.1', port: app.port, path: '/tables/1', agent: false };
      const upload = request({ ...target, method: 'POST', headers: { 'content-type': type } });
      const answer = once(
        upload.on('error', () => undefined),
        'response',
      );
      return {
        upload,
        status: answer.then(([response]) => (upload.destroy(), response.statusCode)),
      };
    };
    return { app, post, begin, state };
  }

  it('gives the same rows from each ordinary file', async () => {
    const { post } = await start();
    const files: [string | Buffer, string?][] = [
      [CLEAN, CSV],
      [CLEAN],
      [SEMICOLONS.replace(/;(?! )/g, '; '), CSV],
      [`\uFEFF${SEMICOLONS}`, CSV],
      [iconv.encode(TABS, 'utf-16le', { addBOM: true }), 'text/plain'],
      [iconv.encode(TABS, 'utf-16be', { addBOM: true }), CSV],
      [TABS, 'text/tab-separated-values'],
      [`sep=;\r\n${SEMICOLONS}`, 'application/vnd.ms-excel'],
      [`\n;\n${SEMICOLONS};\r\n \r\n\r\n\x1A`, 'TEXT/CSV; charset=UTF-8'],
      [' name , price ,,\r"Café ""Noir""","4,50",,\r"two\nlines; 🙂",007,,', CSV],
      [JSON.stringify(ROWS, null, 2), JSON_TYPE],
      [`\uFEFF${JSON.stringify(ROWS)}\n`, 'application/octet-stream'],
      [NDJSON, 'application/x-ndjson'],
      [NDJSON, 'text/plain'],
      formOf([SEMICOLONS, 'application/vnd.ms-excel']),
      formOf([JSON.stringify(ROWS), JSON_TYPE]),
      formOf([NDJSON, 'application/octet-stream']),
    ];
    for (const [body, type] of files) expect(await post(body, type)).toMatchObject({ rows: ROWS });
    const zipped = await post(gzipSync(JSON.stringify(ROWS)), JSON_TYPE, '/tables/1', {
      'content-encoding': 'gzip',
    });
    expect(zipped).toMatchObject({ rows: ROWS, type: JSON_TYPE });
  });

  it('names the line that each row starts on', async () => {
    const { post } = await start();
    expect((await post('sep=,\r\na,b\r\n"1\r\n1",2\r\n\r\n3,4', CSV)).lines).toEqual([3, 6]);
    expect((await post('[\r\n{"a":\r\n1},\r\n\r\n2]', JSON_TYPE)).lines).toEqual([2, 5]);
  });

  it('finds the header below a title, in any letter case', async () => {
    const { post } = await start({ csv: { columns: ['name', 'price'] } });
    const titled = `Stock, March\r\n;\r\nname of shop;Oak\r\n${SEMICOLONS.replace('name;price', 'Name;PRICE')}`;
    expect(await post(titled, CSV)).toMatchObject({ rows: ROWS, lines: [5, 6] });
    expect((await post('Stock\nname;cost\na;1', CSV)).message).toMatch(
      /line 2 .*lacks the column "price"/,
    );
    expect((await post('name,price,NAME\n', CSV)).message).toMatch(/line 1 .*"name" twice/);
    expect((await post('', CSV)).message).toMatch(/lacks the columns "name", "price"/);
  });

  it('assumes the charset only for what is not UTF-8', async () => {
    const { post } = await start({ charset: 'windows-1252' });
    const text = `name\n${'plain\n'.repeat(20_000)}${'5 € café\n'.repeat(1000)}`;
    for (const charset of ['utf-8', 'windows-1252'])
      expect((await post(iconv.encode(text, charset), CSV)).rows.at(-1)).toEqual({
        name: '5 € café',
      });
    const mixed = Buffer.concat([Buffer.from(text), Buffer.of(0xe9, 0x0a)]);
    expect((await post(mixed, CSV)).message).toMatch(/line 21002 .*not valid/);
  });

  it("reads a form's file in the charset that its part names", async () => {
    const { post } = await start({ charset: 'windows-1252' });
    const file = iconv.encode(`name\n${'Привет\n'.repeat(20_000)}`, 'windows-1251');
    const { rows } = await post(...formOf([file, 'text/csv; charset=windows-1251']));
    expect([rows.length, rows[0]]).toEqual([20_000, { name: 'Привет' }]);
  });

  it('splits where the rows agree, or as it is told', async () => {
    const { post } = await start();
    expect((await post('name;price, EUR\nlamp;4', CSV)).rows).toEqual([
      { name: 'lamp', 'price, EUR': '4' },
    ]);
    const told = await start({ csv: { delimiter: ';' } });
    expect((await told.post('a;b,c\n1;2,3', CSV)).rows).toEqual([{ a: '1', 'b,c': '2,3' }]);
  });

  it('refuses a bad or ambiguous file with the cause', async () => {
    const { post } = await start({ lineLimit: 1000 });
    const workbook = Buffer.from('PK\x03\x04\x14\0\0\0');
    const [form, formType] = formOf([CLEAN, CSV]);
    const refusals: [[string | Buffer, string], number, RegExp][] = [
      [['a,b\n"1\n",2\n3,4,5\n', CSV], 400, /line 4 has too many cells: 3/],
      [['a,b\n1\n', CSV], 400, /line 2 has too few cells/],
      [['a,b,a\n1,2,3', CSV], 400, /line 1 has the column "a" twice/],
      [['a,b\n1,2\n"3,4\n5,6\n', CSV], 400, /line 3 opens a quote/],
      [['a,b\n"1,2\n3,"4"\n', CSV], 400, /line 2 has a quote that is not closed/],
      [['"a,b\n1,2', CSV], 400, /line 1 opens a quote/],
      [['Stock\na;b\n1;2', CSV], 400, /line 2 .*title/],
      [['Stock;\na;b\n1;2', CSV], 400, /line 2 .*no name/],
      [['a;b,c\n1;2,3', CSV], 400, /line 1 can be split at any of ",", ";"/],
      [[Buffer.from('a\nb\n\xe9\n', 'latin1'), CSV], 400, /line 3 .*charset/],
      [[`a\n${'é'.repeat(501)}\n`, CSV], 413, /line 2 .*1000 bytes/],
      [[workbook, 'application/vnd.ms-excel'], 415, /\.xlsx/],
      [
        formOf([workbook, 'application/vnd.openxmlformats-officedocument.spreadsheetml.sheet']),
        415,
        /\.xlsx/,
      ],
      [['<html>\n<table>\n</table>', 'application/vnd.ms-excel'], 415, /HTML or XML/],
      [['<?xml version="1.0"?>\n<Workbook>', 'application/vnd.ms-excel'], 415, /HTML or XML/],
      [['1,2\n3,4', 'text/csv; header=absent'], 415, /header=absent/],
      [
        formOf(['a\ncaf=C3=A9', 'text/csv\r\nContent-Transfer-Encoding: quoted-printable']),
        415,
        /quoted-printable/,
      ],
      [['a=1', 'application/x-www-form-urlencoded'], 415, /Send application\/json/],
      [['{"rows":[]}', JSON_TYPE], 400, /line 1: expected an array/],
      [['[1,\n{"a":}]', JSON_TYPE], 400, /Invalid JSON on line 2/],
      [['[1,\n2', JSON_TYPE], 400, /line 2: the array is not closed/],
      [['[1,]', JSON_TYPE], 400, /a value is missing/],
      [['[1]\n[2]', JSON_TYPE], 400, /line 2: text follows/],
      [['[9007199254740993]', JSON_TYPE], 400, /would be rounded/],
      [['['.repeat(100), JSON_TYPE], 400, /nested deeper than the limit of 64/],
      [['['.repeat(100) + ']'.repeat(100), 'application/x-ndjson'], 400, /nested deeper/],
      [formOf(), 400, /one file, and has 0/],
      [formOf([CLEAN, CSV], [CLEAN, CSV]), 400, /one file, and has 2/],
      [[form.subarray(0, -30), formType], 400, /form cannot be read/],
      [[form, 'multipart/form-data'], 400, /Boundary not found/],
    ];
    for (const [[body, type], statusCode, message] of refusals)
      expect(await post(body, type)).toMatchObject({
        statusCode,
        message: expect.stringMatching(message),
      });
  });

  it.each([
    [CSV, `a,b\n${','.repeat(200_000)}`],
    [CSV, 'x'.repeat(200_000)],
    [JSON_TYPE, `["${'x'.repeat(2000)}`],
    [formOf()[1], formOf([`a\n"${'x\n'.repeat(100_000)}`, CSV])[0].subarray(0, -100)],
  ])('refuses an endless row of %s before the upload ends', async (type, body) => {
    const { upload, status } = (await start({ lineLimit: 1000 })).begin(type);
    upload.write(body);
    expect(await status).toBe(413);
  });

  it.each([
    [CSV, 'a,b\n1,2\n3,4\n5,', '6'],
    [JSON_TYPE, '[1,2', ']'],
  ])('gives the rows of %s as they arrive', async (type, first, rest) => {
    const { begin, state } = await start();
    const { upload, status } = begin(type);
    upload.write(first);
    await until(() => state.seen > 0);
    upload.end(rest);
    expect(await status).toBe(201);
  });

  it('keeps the JSON parser off that route alone, also one from main.ts', async () => {
    const { post } = await start({}, (nest) => {
      nest.setGlobalPrefix('api').enableVersioning({ type: VersioningType.URI });
      if (adapter !== 'fastify') nest.useBodyParser('json', { limit: '1kb' });
    });
    const many = times(100_000, (id) => ({ id }));
    expect((await post(JSON.stringify(many), JSON_TYPE, '/api/tables/1?a=b')).rows).toHaveLength(
      100_000,
    );
    expect(await post('[1]', JSON_TYPE, '/api/v2/versions')).toEqual({ row: 1 });
    expect(await post('[1]', JSON_TYPE, '/api/tables/own')).toEqual({ body: [1] });
  });

  it('imports what it exported, whatever the text', async () => {
    const { app, post, state } = await start();
    const unit = fc.constantFrom(...'\'=-+@",;\t\r\n 1aé🙂');
    const cells = fc.sample(fc.string({ unit, maxLength: 5 }), { seed: 14, numRuns: 3000 });
    state.exported = cells.map((cell) =>
      JSON.parse(`{"=id":"1","__proto__":${JSON.stringify(cell)}}`),
    );
    const { rows } = await post((await app.get('/export')).text, CSV);
    expect(JSON.stringify(rows)).toBe(JSON.stringify(state.exported));
  });
});
