import { unescapeFormula } from '../../formula-escape.js';
import type { CsvUploadOptions } from '../body-stream.options.js';
import { CsvRecords, DELIMITERS, badCsv, isBlank, lineEndsIn, linesOf } from './csv-records.js';

/** The header is looked for in this many lines, and as many can settle which delimiter it has. */
const HEAD_LINES = 50;
/** Excel's way to name the delimiter. */
const SEP_LINE = /^"?sep=(.)"?[,;\t|]*(?:\r\n?|\n)/i;

export interface CsvHeader {
  readonly delimiters: readonly string[];
  /** A space follows each delimiter, as in a file that was typed. */
  readonly isSpaced: boolean;
  /** Empty for a column that has no name. */
  readonly names: readonly string[];
  /** The first row is on a later line. */
  readonly line: number;
}

interface Reading {
  readonly delimiter: string;
  readonly cells: readonly string[];
  readonly line: number;
  readonly missing: readonly string[];
  readonly below: readonly string[][];
  readonly fault?: string;
}

const folded = (name: string): string => name.trim().normalize().toLowerCase();
const quoted = (names: readonly string[]): string =>
  names.map((name) => JSON.stringify(name.slice(0, 60))).join(', ');

/** A `sep=` line becomes a blank one, so that the others keep their numbers. */
export const withoutSepLine = (text: string): string => text.replace(SEP_LINE, '\n');

/** Nothing if that takes more text, or if the whole file is blank. */
export function findHeader(
  text: string,
  isAll: boolean,
  isEnough: boolean,
  options: CsvUploadOptions,
): CsvHeader | undefined {
  const { columns = [] } = options;
  const given = SEP_LINE.exec(text)?.[1] ?? options.delimiter;
  const isLastWord = isAll || isEnough || lineEndsIn(text) > HEAD_LINES;
  const readings = (given ? [given] : DELIMITERS).flatMap(
    (delimiter) => readWith(delimiter, withoutSepLine(text), isAll, columns) ?? [],
  );
  const whole = readings.filter(({ missing, fault }) => missing.length === 0 && !fault);
  const split = whole.filter(({ cells }) => cells.length > 1);
  if (split.length === 1) return headerOf(split[0]!, columns);
  if (split.length > 1) return isLastWord ? headerOf(settle(split), columns) : undefined;
  const [single] = whole;
  // Any delimiter in a file of one column is refused: that column's name may be a title.
  if (single) return { ...headerOf(single, columns), delimiters: given ? [given] : DELIMITERS };
  if (!isLastWord) return undefined;
  const [best] = readings.sort(
    (a, b) => a.missing.length - b.missing.length || b.cells.length - a.cells.length,
  );
  if (best?.fault) throw badCsv(best.line, best.fault);
  if (!best && (columns.length === 0 || !(isAll || isEnough))) return undefined;
  const missing = best?.missing ?? columns;
  throw badCsv(
    best?.line ?? 1,
    `has a header that lacks the column${missing.length > 1 ? 's' : ''} ${quoted(missing)}`,
  );
}

/** The record with the most of `columns` in it, or the first that is not blank. */
function readWith(
  delimiter: string,
  text: string,
  isAll: boolean,
  columns: readonly string[],
): Reading | undefined {
  const parser = new CsvRecords([delimiter]);
  const records = parser.feed(text);
  if (isAll && !parser.fault) records.push(...parser.feed());
  let best: Reading | undefined;
  let [line, seen] = [1, 0];
  for (const [index, cells] of records.entries()) {
    if (!isBlank(cells)) {
      const present = new Set(cells.map((cell) => folded(unescapeFormula(cell))));
      const missing = columns.filter((name) => !present.has(folded(name)));
      if (!best || missing.length < best.missing.length)
        best = {
          delimiter,
          cells,
          line,
          missing,
          below: records.slice(index + 1, index + HEAD_LINES),
        };
      if (missing.length === 0 || ++seen === HEAD_LINES) break;
    }
    line += linesOf(cells);
  }
  const { fault } = parser;
  return (
    best ?? (fault ? { delimiter, cells: [], line, missing: columns, below: [], fault } : undefined)
  );
}

function settle(readings: readonly Reading[]): Reading {
  const even = readings.filter(({ cells, below }) =>
    below.every((row) => row.length === cells.length || isBlank(row)),
  );
  // With every other delimiter, the first row already does not fit.
  const started = readings.filter(
    ({ cells, below }) => below.find((row) => !isBlank(row))?.length === cells.length,
  );
  const [only] = [even, started].find((some) => some.length === 1) ?? [];
  if (only) return only;
  const delimiters = quoted(readings.map(({ delimiter }) => delimiter));
  throw badCsv(
    readings[0]!.line,
    `can be split at any of ${delimiters}. Start the file with a line such as sep=; or put each name in quotes`,
  );
}

function headerOf({ delimiter, cells, line }: Reading, columns: readonly string[]): CsvHeader {
  const wanted = new Map(columns.map((name) => [folded(name), name]));
  const names = cells.map(unescapeFormula).map((cell) => wanted.get(folded(cell)) ?? cell.trim());
  const seen = new Set<string>();
  for (const name of names) {
    if (name && seen.has(name)) throw badCsv(line, `has the column ${quoted([name])} twice`);
    seen.add(name);
  }
  const isSpaced =
    delimiter !== '\t' && cells.length > 1 && cells.slice(1).every((cell) => cell.startsWith(' '));
  return { delimiters: [delimiter], isSpaced, names, line };
}
