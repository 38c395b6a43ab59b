import { BadRequestException } from '@nestjs/common';
import type { RowFormat } from '../../http/index.js';
import type { UploadSettings } from './body-stream.options.js';
import { LineParser } from './line-parser.js';
import { UnreadableText } from './strict-decoder.js';

/** What `@BodyStream` gives for `'lines'`, `'ndjson'` and `'rows'`. */
export interface UploadedRows<Row = unknown> extends AsyncIterable<Row> {
  /** The line, counted from 1 and with blank ones, that the latest row starts on. */
  readonly line: number;
  /** What the rows are read from, once one has come. Every value from `'csv'` is a string. */
  readonly format?: 'json' | 'ndjson' | 'csv';
}

/** Makes rows of text, wherever its pieces happen to end. */
export interface RowParser {
  readonly format?: RowFormat;
  /** Of the row that was last yielded. */
  readonly line: number;
  /** Where the text read so far ends. */
  readonly lastLine: number;
  read(piece: string): Iterable<unknown>;
  finish(): Iterable<unknown>;
}

export class RowReader implements UploadedRows {
  readonly #parser: RowParser;
  readonly #rows: AsyncGenerator<unknown>;

  constructor(
    text: AsyncIterable<string>,
    settings: UploadSettings,
    parser: RowParser = new LineParser(settings),
  ) {
    this.#parser = parser;
    this.#rows = this.#read(text);
  }

  get line(): number {
    return this.#parser.line;
  }

  get format(): RowFormat | undefined {
    return this.#parser.format;
  }

  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    return this.#rows;
  }

  async *#read(text: AsyncIterable<string>): AsyncGenerator<unknown> {
    try {
      for await (const piece of text) for (const row of this.#parser.read(piece)) yield row;
    } catch (error) {
      if (!(error instanceof UnreadableText)) throw error;
      throw new BadRequestException(`The text on line ${this.#parser.lastLine} ${error.message}`);
    }
    yield* this.#parser.finish();
  }
}
