import { checkOptions, is, toBytes } from '../../options/index.js';
import type { Schema, Size } from '../../options/index.js';

export interface BodyStreamOptions {
  /** What the handler iterates: Buffers, strings or parsed JSON values. Default: `'bytes'`. */
  as?: 'bytes' | 'lines' | 'ndjson';
  /** The largest body, counted after decompression. Default: `'100mb'`. */
  limit?: Size;
  /** The longest line, counted as UTF-8 without its line ending. Default: `'1mb'`. */
  lineLimit?: Size;
  /** With `as: 'lines'`, also yields lines that are empty or all white space. Default: `false`. */
  keepBlankLines?: boolean;
  /** What an integer beyond 2^53 becomes. Default: one that would be rounded gets a 400. */
  bigIntegers?: 'bigint' | 'string';
}

export interface UploadSettings extends Required<Omit<BodyStreamOptions, 'bigIntegers'>> {
  bigIntegers: BodyStreamOptions['bigIntegers'];
  limit: number;
  lineLimit: number;
}

const schema: Schema<BodyStreamOptions> = {
  as: is.oneOf('bytes', 'lines', 'ndjson'),
  limit: is.size,
  lineLimit: is.size,
  keepBlankLines: is.boolean,
  bigIntegers: is.oneOf('bigint', 'string'),
};

export function toUploadSettings(options: BodyStreamOptions, where: string): UploadSettings {
  checkOptions(schema, options, where);
  const { as = 'bytes', limit = '100mb', lineLimit = '1mb', keepBlankLines = false } = options;
  return {
    as,
    bigIntegers: options.bigIntegers,
    limit: toBytes(limit),
    lineLimit: toBytes(lineLimit),
    keepBlankLines: keepBlankLines && as === 'lines',
  };
}
