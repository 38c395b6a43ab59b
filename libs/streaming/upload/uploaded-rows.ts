import { BadRequestException } from '@nestjs/common';
import { RoundedInteger, parseJson } from '../parse-json.js';
import type { UploadSettings } from './body-stream.options.js';
import { UnreadableText } from './body-text.js';
import { LineSplitter } from './line-splitter.js';

/** What `@BodyStream` gives for `'lines'` and `'ndjson'`. */
export interface UploadedRows<Row = unknown> extends AsyncIterable<Row> {
  /** The line, counted from 1 and with blank ones, that the latest row came from. */
  readonly line: number;
}

export class RowReader implements UploadedRows {
  readonly #splitter: LineSplitter;
  readonly #rows: AsyncGenerator<unknown>;

  constructor(text: AsyncIterable<string>, settings: UploadSettings) {
    this.#splitter = new LineSplitter(settings.lineLimit);
    this.#rows = this.#read(text, settings);
  }

  get line(): number {
    return this.#splitter.line;
  }

  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    return this.#rows;
  }

  async *#read(text: AsyncIterable<string>, settings: UploadSettings): AsyncGenerator<unknown> {
    for await (const lines of this.#linesByPiece(text)) {
      for (const line of lines) {
        // This also drops the byte-order marks inside files that were joined together.
        const content = line.trim();
        if (content === '' && !settings.keepBlankLines) continue;
        yield settings.as === 'ndjson' ? this.#parse(content, settings) : line;
      }
    }
  }

  async *#linesByPiece(text: AsyncIterable<string>): AsyncGenerator<Iterable<string>> {
    try {
      for await (const piece of text) yield this.#splitter.split(piece);
    } catch (error) {
      if (!(error instanceof UnreadableText)) throw error;
      throw new BadRequestException(`The text on line ${this.line} ${error.message}`);
    }
    yield this.#splitter.finish();
  }

  #parse(line: string, { bigIntegers }: UploadSettings): unknown {
    try {
      return parseJson(line, bigIntegers);
    } catch (error) {
      if (error instanceof RoundedInteger) {
        throw new BadRequestException(
          `The JSON on line ${this.line} has ${error.message}. Send it as a string, or have the route set bigIntegers`,
        );
      }
      // Newer runtimes add a place of their own, which is always "line 1".
      const reason = (error as Error).message.replace(/ \(line \d+ column \d+\)$/, '');
      const hint = /^[[{]$|,$/.test(line) ? '. NDJSON has one whole value on each line' : '';
      throw new BadRequestException(`Invalid JSON on line ${this.line}: ${reason}${hint}`);
    }
  }
}
