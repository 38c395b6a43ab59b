import type { UploadSettings } from './body-stream.options.js';
import { JsonScanner, MAX_DEPTH } from './json/json-scanner.js';
import { parseRow } from './json/parse-row.js';
import { LineSplitter } from './line-splitter.js';
import type { RowParser } from './uploaded-rows.js';

/** Lines as they are, or as NDJSON. */
export class LineParser implements RowParser {
  readonly format: 'ndjson' | undefined;
  private readonly splitter: LineSplitter;

  constructor(private readonly settings: UploadSettings) {
    this.splitter = new LineSplitter(settings.lineLimit);
    this.format = settings.as === 'lines' ? undefined : 'ndjson';
  }

  get line(): number {
    return this.splitter.line;
  }

  get lastLine(): number {
    return this.splitter.line;
  }

  read(piece: string): Iterable<unknown> {
    return this.rowsOf(this.splitter.split(piece));
  }

  finish(): Iterable<unknown> {
    return this.rowsOf(this.splitter.finish());
  }

  private *rowsOf(lines: Iterable<string>): Generator<unknown> {
    const { settings } = this;
    for (const line of lines) {
      // This also drops the byte-order marks inside files that were joined together.
      const content = line.trim();
      if (content === '' && !settings.keepBlankLines) continue;
      if (settings.as === 'rows' && content.length > MAX_DEPTH)
        new JsonScanner(this.line).skipValue(content, 0);
      yield this.format ? parseRow(content, this.line, settings, hintFor) : line;
    }
  }
}

const hintFor = (line: string): string =>
  /^[[{]$|,$/.test(line) ? '. NDJSON has one whole value on each line' : '';
