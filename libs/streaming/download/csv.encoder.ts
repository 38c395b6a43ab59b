import { stringify } from 'csv-stringify/sync';
import { escapeFormula } from '../formula-escape.js';
import type { RowEncoder } from './row-encoder.js';
import type { CsvOptions } from './stream-response.options.js';

type Cell = string | number | bigint;
type Fields = Record<string, unknown>;

const NUMBER_WIDTH = 8;

export class CsvEncoder implements RowEncoder {
  private records: Cell[][] = [];
  private size = 0;
  private columns?: ReadonlySet<string>;
  private prefix: string;

  constructor(private readonly options: CsvOptions = {}) {
    this.prefix = options.bom ? '\uFEFF' : '';
    if (options.columns) this.addHeader(options.columns);
  }

  add(row: unknown): number {
    const cells = this.valuesOf(jsonValueOf(row)).map(toCell);
    this.records.push(cells);
    for (const cell of cells) this.size += typeof cell === 'string' ? cell.length : NUMBER_WIDTH;
    return (this.size += cells.length + 1);
  }

  take(): string {
    const { prefix, records } = this;
    this.prefix = '';
    this.records = [];
    this.size = 0;
    const text = stringify(records, {
      delimiter: this.options.delimiter ?? ',',
      record_delimiter: '\r\n',
      // A spreadsheet may split on these whatever the delimiter, and find a formula after one.
      quoted_match: /[,;\t\r\n]/,
      // Readers drop the blank line that a lone empty cell would make.
      quoted_empty: records[0]?.length === 1 || undefined,
    });
    return prefix + text;
  }

  finish(): string {
    return this.take();
  }

  private valuesOf(row: unknown): unknown[] {
    if (Array.isArray(row)) return row;
    if (typeof row !== 'object' || row === null) return [row];
    const columns = this.columns ?? this.addHeader(Object.keys(row));
    if (!this.options.columns) refuseNewFields(row as Fields, columns);
    const values: unknown[] = [];
    for (const column of columns) values.push(fieldOf(row as Fields, column));
    return values;
  }

  private addHeader(names: readonly string[]): ReadonlySet<string> {
    this.columns = new Set(names);
    this.records.push([...this.columns].map(escapeFormula));
    return this.columns;
  }
}

/** A name with dots is a path, unless the row has a field of that very name. */
function fieldOf(row: Fields, name: string): unknown {
  if (Object.hasOwn(row, name)) return row[name];
  // A column named `constructor` is empty in a row that lacks it.
  if (!name.includes('.')) return name in Object.prototype ? undefined : row[name];
  const dot = name.indexOf('.');
  const inner = jsonValueOf(fieldOf(row, name.slice(0, dot)));
  const hasFields = typeof inner === 'object' && inner !== null;
  return hasFields ? fieldOf(inner as Fields, name.slice(dot + 1)) : undefined;
}

function refuseNewFields(row: Fields, columns: ReadonlySet<string>): void {
  const field = Object.keys(row).find((name) => !columns.has(name) && row[name] !== undefined);
  if (field === undefined) return;
  throw new TypeError(
    `A row has the field ${JSON.stringify(field)}, which the first row lacks, so the CSV has no ` +
      'column for it. List the columns in @StreamResponse({ csv: { columns } }).',
  );
}

/** `toJSON` decides what a value shows, so CSV reveals nothing that JSON hides. */
function jsonValueOf(value: unknown): unknown {
  const convertible = value as { toJSON?: () => unknown } | null | undefined;
  return typeof convertible?.toJSON === 'function' ? convertible.toJSON() : value;
}

function toCell(field: unknown): Cell {
  const value = jsonValueOf(field);
  if (typeof value === 'string') return escapeFormula(value);
  if (typeof value === 'bigint') return value;
  if (typeof value === 'number') return Number.isFinite(value) ? value : '';
  return value === null ? '' : (JSON.stringify(value) ?? '');
}
