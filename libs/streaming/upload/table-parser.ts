import { UnsupportedMediaTypeException } from '@nestjs/common';
import {
  FORM_MEDIA_TYPE,
  ROW_MEDIA_TYPES,
  TSV_MEDIA_TYPE,
  type RowFormat,
} from '../../http/index.js';
import type { UploadSettings } from './body-stream.options.js';
import { notText } from './charset.js';
import { CsvParser } from './csv/csv-parser.js';
import { lineEndsIn } from './csv/csv-records.js';
import { JsonArrayParser } from './json/json-array-parser.js';
import { LineParser } from './line-parser.js';
import type { RowParser } from './uploaded-rows.js';

type Kind = RowFormat | 'tsv' | 'unknown';

const KINDS: Record<Kind, readonly string[]> = {
  json: ROW_MEDIA_TYPES.json,
  ndjson: [...ROW_MEDIA_TYPES.ndjson, 'application/x-jsonlines', 'application/jsonlines'],
  // Windows labels a .csv file as Excel's.
  csv: [
    ...ROW_MEDIA_TYPES.csv,
    'application/csv',
    'text/x-csv',
    'text/comma-separated-values',
    'application/vnd.ms-excel',
  ],
  tsv: [TSV_MEDIA_TYPE, 'text/tsv'],
  unknown: ['', 'text/plain', 'application/octet-stream'],
};

/** Some programs save a web page or XML under the name of a workbook. */
const MARKUP = /^<(\?xml|!doctype|html|table)\b/i;
const MARKUP_LENGTH = 10;

export const mediaTypeOf = (contentType = ''): string =>
  contentType.split(';', 1)[0]!.trim().toLowerCase();

function kindOf(mediaType: string): Kind {
  const kind = (Object.keys(KINDS) as Kind[]).find((each) => KINDS[each].includes(mediaType));
  if (kind ?? mediaType.endsWith('+json')) return kind ?? 'json';
  if (/spreadsheet|zip/.test(mediaType)) throw notText();
  const types = [
    ...Object.values(ROW_MEDIA_TYPES).map(([usual]) => usual),
    TSV_MEDIA_TYPE,
    FORM_MEDIA_TYPE,
  ];
  throw new UnsupportedMediaTypeException(
    `Rows cannot be read from ${JSON.stringify(mediaType.slice(0, 100))}. Send ${types.join(', ')}`,
  );
}

/** Picks a parser by the media type, or where that says nothing, by the text's first character. */
export class TableParser implements RowParser {
  private kind: Kind = 'unknown';
  private parser?: RowParser;
  private held = '';

  constructor(private readonly settings: UploadSettings) {}

  get format(): RowFormat | undefined {
    return this.parser?.format;
  }

  get line(): number {
    return this.parser?.line ?? 1;
  }

  get lastLine(): number {
    return this.parser?.lastLine ?? 1 + lineEndsIn(this.held);
  }

  expect(contentType = ''): void {
    this.kind = kindOf(mediaTypeOf(contentType));
    // RFC 4180 section 3
    if (/;\s*header="?absent/i.test(contentType))
      throw new UnsupportedMediaTypeException(
        'Rows need a header line, and Content-Type says header=absent',
      );
  }

  read(piece: string): Iterable<unknown> {
    if (this.parser) return this.parser.read(piece);
    this.held += piece;
    const text = this.held.trimStart();
    const isEnough = text.length >= (text.startsWith('<') ? MARKUP_LENGTH : 1);
    return isEnough || this.held.length > 2 ** 16 ? this.start() : [];
  }

  *finish(): Generator<unknown> {
    if (!this.parser) yield* this.start();
    yield* this.parser!.finish();
  }

  private start(): Iterable<unknown> {
    const { settings } = this;
    const text = this.held.trimStart();
    if (MARKUP.test(text))
      throw new UnsupportedMediaTypeException('The upload is HTML or XML. Save the sheet as CSV');
    const guess = text.startsWith('[') ? 'json' : text.startsWith('{') ? 'ndjson' : 'csv';
    const kind = this.kind === 'unknown' ? guess : this.kind;
    const { columns, delimiter } = settings.csv ?? {};
    this.parser =
      kind === 'json'
        ? new JsonArrayParser(settings)
        : kind === 'ndjson'
          ? new LineParser(settings)
          : new CsvParser(
              { columns, delimiter: kind === 'tsv' ? '\t' : delimiter },
              settings.lineLimit,
            );
    return this.parser.read(this.held);
  }
}
