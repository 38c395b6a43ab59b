import { checkOptions, is, toBytes, type Schema, type Size } from '../../options/index.js';
import { extendsAscii } from './charset.js';
import { DELIMITERS } from './csv/csv-records.js';

export interface BodyStreamOptions {
  /** What the handler iterates: Buffers, strings parsed JSON values, or the rows of any table that `Content-Type` names. Default: `'bytes'`. */
  as?: 'bytes' | 'lines' | 'ndjson' | 'rows';
  /** The largest body, counted after decompression. Default: `'100mb'`. */
  limit?: Size;
  /** The longest line or row, counted as UTF-8 without its line ending. Default: `'1mb'`. */
  lineLimit?: Size;
  /** With `as: 'lines'`, also yields lines that are empty or all white space. Default: `false`. */
  keepBlankLines?: boolean;
  /** What an integer beyond 2^53 becomes. Default: one that would be rounded gets a 400. */
  bigIntegers?: 'bigint' | 'string';
  /** What to assume for text that is not valid UTF-8, such as `'windows-1252'`. Default: a 400. */
  charset?: string;
  /** With `as: 'rows'`, how CSV is read. */
  csv?: CsvUploadOptions;
}

export interface CsvUploadOptions {
  /** What separates cells. Default: it is detected. */
  delimiter?: ',' | ';' | '\t' | '|';
  /** The columns that must be there, in any letter case. With these, a title may precede the header. */
  columns?: readonly string[];
}

export interface UploadSettings extends BodyStreamOptions {
  limit: number;
  lineLimit: number;
}

const schema: Schema<BodyStreamOptions> = {
  as: is.oneOf('bytes', 'lines', 'ndjson', 'rows'),
  limit: is.size,
  lineLimit: is.size,
  keepBlankLines: is.boolean,
  bigIntegers: is.oneOf('bigint', 'string'),
  charset: is.rule("a charset that extends ASCII, such as 'windows-1252'", extendsAscii),
  csv: is.object<CsvUploadOptions>({ delimiter: is.oneOf(...DELIMITERS), columns: is.texts }),
};

export function toUploadSettings(options: BodyStreamOptions, where: string): UploadSettings {
  checkOptions(schema, options, where);
  const { as = 'bytes', limit = '100mb', lineLimit = '1mb', keepBlankLines = false } = options;
  return {
    ...options,
    as,
    limit: toBytes(limit),
    lineLimit: toBytes(lineLimit),
    keepBlankLines: keepBlankLines && as === 'lines',
  };
}
