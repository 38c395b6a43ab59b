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
  private space = '';

  constructor(private readonly settings: UploadSettings) {}

  get format(): RowFormat | undefined {
    return this.parser?.format;
  }

  get line(): number {
    return this.parser?.line ?? 1;
  }

  get lastLine(): number {
    return this.parser?.lastLine ?? 1 + lineEndsIn(this.space);
  }

  expect(mediaType: string): void {
    this.kind = kindOf(mediaType);
  }

  read(piece: string): Iterable<unknown> {
    if (this.parser) return this.parser.read(piece);
    const first = piece.trimStart()[0];
    this.space += piece;
    return first || this.space.length > 2 ** 16 ? this.start(first) : [];
  }

  *finish(): Generator<unknown> {
    if (!this.parser) yield* this.start(undefined);
    yield* this.parser!.finish();
  }

  private start(first: string | undefined): Iterable<unknown> {
    const { settings } = this;
    const guess = first === '[' ? 'json' : first === '{' ? 'ndjson' : 'csv';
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
    return this.parser.read(this.space);
  }
}
