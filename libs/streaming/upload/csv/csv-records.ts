import { BadRequestException } from '@nestjs/common';
import { Parser, type CsvError } from 'csv-parse';

export const DELIMITERS = [',', ';', '\t', '|'] as const;

const QUOTE_FAULTS: Partial<Record<string, string>> = {
  CSV_QUOTE_NOT_CLOSED: 'opens a quote that is never closed',
  CSV_INVALID_CLOSING_QUOTE: 'has a quote that is not closed, or text after a closing quote',
  INVALID_OPENING_QUOTE: 'has a quote inside a cell. Put that cell in quotes, and double the quote',
};

/** csv-parse, called for each piece: as a stream, it would drop the records that precede an error. */
export class CsvRecords extends Parser {
  /** What is wrong with the record after the last one given. */
  fault?: string;
  private records: string[][] = [];

  constructor(delimiters: readonly string[], skipsSpaces = false) {
    super({
      ltrim: skipsSpaces,
      delimiter: [...delimiters],
      record_delimiter: ['\r\n', '\n', '\r'],
      relax_column_count: true,
    });
  }

  /** With no text, ends the file. */
  feed(text?: string): string[][] {
    const note = (error?: Error | null): void => {
      if (error) this.fault = QUOTE_FAULTS[(error as CsvError).code] ?? 'is not valid CSV';
    };
    if (text === undefined) this._flush(note);
    else this._transform(Buffer.from(text), 'utf8', note);
    return this.records.splice(0);
  }

  override push(record: string[] | null): boolean {
    if (record) this.records.push(record);
    return true;
  }
}

export const isBlank = (cells: readonly string[]): boolean =>
  cells.every((cell) => cell.trim() === '');

export const lineEndsIn = (text: string): number =>
  text.includes('\n') || text.includes('\r') ? text.match(/\r\n?|\n/g)!.length : 0;

export function linesOf(cells: readonly string[]): number {
  let lines = 1;
  for (const cell of cells) lines += lineEndsIn(cell);
  return lines;
}

export const badCsv = (line: number, fault: string): Error =>
  new BadRequestException(`The CSV on line ${line} ${fault}`);
