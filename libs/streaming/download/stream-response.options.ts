import { is } from '../../options/index.js';
import type { Schema } from '../../options/index.js';

export type StreamFormat = 'json' | 'ndjson' | 'csv';

export interface CsvOptions {
  /** The fields to write, in order. Default: the fields of the first row. */
  columns?: readonly string[];
  /** What separates cells. Default: `','`. */
  delimiter?: ',' | ';' | '\t' | '|';
  /** Starts with a byte-order mark, by which Excel recognises UTF-8. Default: `false`. */
  bom?: boolean;
}

export interface StreamResponseOptions {
  /** What `Accept` chooses from; the first is the default. Default: `['json', 'ndjson']`. */
  formats?: readonly StreamFormat[];
  /** Makes the response a download with this name and the format's extension. Default: none. */
  filename?: string;
  /** Turns each row into what is sent, ahead of Nest's serializers. Default: none. */
  serialize?: (row: never) => unknown;
  /** How CSV is written. */
  csv?: CsvOptions;
}

const format = is.oneOf('json', 'ndjson', 'csv');

const someOf = (item: typeof format): typeof format =>
  is.rule(
    `a list of at least one item, each ${item.expected}`,
    (value) => is.listOf(item).test(value) && (value as unknown[]).length > 0,
  );

export const streamResponseSchema: Schema<StreamResponseOptions> = {
  formats: someOf(format),
  filename: is.rule(
    'a file name, with no slash or control character',
    (value) => typeof value === 'string' && /^[^/\\\p{Cc}]+$/u.test(value),
  ),
  serialize: is.function,
  csv: is.object<CsvOptions>({
    columns: someOf(is.text),
    delimiter: is.oneOf(',', ';', '\t', '|'),
    bom: is.boolean,
  }),
};
