import type { UploadSettings } from '../body-stream.options.js';
import { rowTooLong } from '../row-too-long.js';
import type { RowParser } from '../uploaded-rows.js';
import { JsonScanner } from './json-scanner.js';
import { invalidJson, parseRow } from './parse-row.js';

/** Cuts a JSON array into its items, and hands each to `JSON.parse`. */
export class JsonArrayParser implements RowParser {
  readonly format = 'json';
  line = 1;
  private readonly scanner = new JsonScanner();
  private expects: 'array' | 'first item' | 'item' | 'rest of item' | 'nothing' = 'array';
  private item = '';
  private itemBytes = 0;

  constructor(private readonly settings: UploadSettings) {}

  get lastLine(): number {
    return this.scanner.line;
  }

  *read(piece: string): Generator<unknown> {
    for (let at = 0; at < piece.length;) {
      if (this.expects !== 'rest of item') {
        at = this.scanner.skipSpace(piece, at);
        if (at < piece.length && this.takePunctuation(piece[at]!)) at++;
        continue;
      }
      const end = this.scanner.skipValue(piece, at);
      this.append(piece.slice(at, end < 0 ? undefined : end));
      if (end < 0) return;
      if (piece[end] === '}') throw invalidJson(this.lastLine, 'a "}" closes nothing');
      const row = parseRow(this.item, this.line, this.settings);
      [this.item, this.itemBytes, at] = ['', 0, end + 1];
      this.expects = piece[end] === ',' ? 'item' : 'nothing';
      yield row;
    }
  }

  finish(): [] {
    if (this.expects === 'nothing') return [];
    throw invalidJson(
      this.lastLine,
      this.expects === 'array' ? 'the body is empty' : 'the array is not closed',
    );
  }

  /** False if an item starts here. */
  private takePunctuation(character: string): boolean {
    const { expects, lastLine } = this;
    if (expects === 'nothing') throw invalidJson(lastLine, 'text follows the end of the array');
    if (expects === 'array' && character !== '[')
      throw invalidJson(
        lastLine,
        'expected an array of rows. Send one value on each line as application/x-ndjson',
      );
    if (expects === 'array') this.expects = 'first item';
    else if (expects === 'first item' && character === ']') this.expects = 'nothing';
    else if (character === ',' || character === ']')
      throw invalidJson(lastLine, `a value is missing before "${character}"`);
    else [this.expects, this.line] = ['rest of item', lastLine];
    return this.expects !== 'rest of item';
  }

  private append(text: string): void {
    this.item += text;
    if ((this.itemBytes += Buffer.byteLength(text)) > this.settings.lineLimit)
      throw rowTooLong(this.line, this.settings.lineLimit);
  }
}
