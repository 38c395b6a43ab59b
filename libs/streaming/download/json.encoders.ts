import type { RowEncoder } from './row-encoder.js';

/** Holds rows as JSON until they are joined, which is cheaper than growing one string. */
abstract class JsonEncoder {
  private rows: string[] = [];
  private size = 0;

  add(row: unknown): number {
    // What JSON cannot express becomes `null`, as it does in an array.
    const json = (JSON.stringify(row) as string | undefined) ?? 'null';
    this.rows.push(json);
    return (this.size += json.length + 1);
  }

  take(): string {
    const { rows } = this;
    this.rows = [];
    this.size = 0;
    return rows.length === 0 ? '' : this.join(rows);
  }

  protected abstract join(rows: string[]): string;
}

export class NdjsonEncoder extends JsonEncoder implements RowEncoder {
  finish(): string {
    return this.take();
  }

  protected join(rows: string[]): string {
    return `${rows.join('\n')}\n`;
  }
}

export class JsonArrayEncoder extends JsonEncoder implements RowEncoder {
  private opened = false;

  finish(): string {
    const last = this.take();
    return this.opened ? `${last}]` : '[]';
  }

  protected join(rows: string[]): string {
    const before = this.opened ? ',' : '[';
    this.opened = true;
    return before + rows.join(',');
  }
}
