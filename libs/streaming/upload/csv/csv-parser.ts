import { unescapeFormula } from '../../formula-escape.js';
import type { CsvUploadOptions } from '../body-stream.options.js';
import { rowTooLong } from '../row-too-long.js';
import type { RowParser } from '../uploaded-rows.js';
import { findHeader, withoutSepLine, type CsvHeader } from './csv-header.js';
import { CsvRecords, badCsv, isBlank, lineEndsIn, linesOf } from './csv-records.js';

const TITLE_HINT = 'If a title precedes the header, remove it';

/** Objects of strings, under the names in the header. */
export class CsvParser implements RowParser {
  readonly format = 'csv';
  line = 1;
  private nextLine = 1;
  private header?: CsvHeader;
  private records?: CsvRecords;
  /** The text until the header is known. After that, half a surrogate pair at most. */
  private held = '';
  private triedAt = 0;
  /** Of the pieces since the last one that ended a record. */
  private unfinishedBytes = 0;
  private lineEnds = 0;
  private endedWithReturn = false;

  constructor(
    private readonly options: CsvUploadOptions,
    private readonly limit: number,
  ) {}

  get lastLine(): number {
    return this.lineEnds + 1;
  }

  *read(piece: string): Generator<object> {
    this.countLines(piece);
    this.held += piece;
    if (!this.records && !this.start(false)) return;
    const whole = /[\uD800-\uDBFF]/.test(this.held.slice(-1)) ? this.held.length - 1 : undefined;
    const text = this.held.slice(0, whole);
    this.held = this.held.slice(text.length);
    const records = this.records!.feed(text);
    this.unfinishedBytes = records.length > 0 ? 0 : this.unfinishedBytes + Buffer.byteLength(text);
    yield* this.rowsOf(records);
    // csv-parse keeps a few bytes back, to see what follows them.
    if (this.unfinishedBytes > this.limit + 8) throw this.tooLong();
  }

  *finish(): Generator<object> {
    if (!this.records && !this.start(true)) return;
    yield* this.rowsOf(this.records!.feed(this.held));
    const records = this.records!.feed();
    // DOS tools end a file with Ctrl-Z.
    const last = records.at(-1);
    if (last?.at(-1)?.endsWith('\x1A')) last.push(last.pop()!.slice(0, -1));
    yield* this.rowsOf(records);
  }

  private start(isAll: boolean): boolean {
    const { held } = this;
    const isEnough = held.length > Math.max(this.limit, 2 ** 16);
    // Each try reads from the start, so a trickle of pieces must not get one each.
    if (!isAll && !isEnough && held.length > 1024 && held.length < 1.5 * this.triedAt) return false;
    this.triedAt = held.length;
    this.header = findHeader(held, isAll, isEnough, this.options);
    if (!this.header && isEnough) throw this.tooLong();
    if (!this.header) return false;
    this.held = withoutSepLine(held);
    this.records = new CsvRecords(this.header.delimiters, this.header.isSpaced);
    return true;
  }

  private *rowsOf(records: readonly string[][]): Generator<object> {
    for (const cells of records) {
      const line = this.nextLine;
      this.checkSize(cells);
      this.nextLine += linesOf(cells);
      if (line <= this.header!.line || isBlank(cells)) continue;
      this.line = line;
      yield this.rowOf(cells);
    }
    if (this.records!.fault) throw badCsv(this.nextLine, this.records!.fault);
  }

  private rowOf(cells: readonly string[]): object {
    const { names, line } = this.header!;
    const hint = this.options.columns ? '' : `. ${TITLE_HINT}`;
    if (
      cells.length !== names.length &&
      (cells.length > names.length || names.slice(cells.length).some(Boolean))
    ) {
      const how = cells.length > names.length ? 'many' : 'few';
      throw badCsv(
        this.line,
        `has too ${how} cells: ${cells.length}, and the header on line ${line} has ${names.length}${how === 'many' ? hint : ''}`,
      );
    }
    const row: Record<string, string> = {};
    for (let at = 0; at < cells.length; at++) {
      const [name, value] = [names[at]!, unescapeFormula(cells[at]!)];
      if (name === '__proto__')
        Object.defineProperty(row, name, {
          value,
          enumerable: true,
          writable: true,
          configurable: true,
        });
      else if (name) row[name] = value;
      else if (value.trim())
        throw badCsv(
          this.line,
          `has a value in column ${at + 1}, which has no name in the header on line ${line}${hint}`,
        );
    }
    return row;
  }

  private checkSize(cells: readonly string[]): void {
    let length = cells.length - 1;
    for (const cell of cells) length += cell.length;
    if (3 * length > this.limit && Buffer.byteLength(cells.join()) > this.limit)
      throw rowTooLong(this.nextLine, this.limit);
  }

  private tooLong(): Error {
    return rowTooLong(this.nextLine, this.limit, ', or opens a quote that is not closed');
  }

  private countLines(piece: string): void {
    if (piece === '') return;
    this.lineEnds += lineEndsIn(piece) - Number(this.endedWithReturn && piece.startsWith('\n'));
    this.endedWithReturn = piece.endsWith('\r');
  }
}
