import type { RowEncoder } from './row-encoder.js';

/** What JSON cannot express becomes `null`, as it does in an array. */
const toJson = (row: unknown): string => (JSON.stringify(row) as string | undefined) ?? 'null';

export class NdjsonEncoder implements RowEncoder {
  protected text = '';

  add(row: unknown): number {
    return (this.text += toJson(row) + '\n').length;
  }

  take(): string {
    const { text } = this;
    this.text = '';
    return text;
  }

  finish(): string {
    return this.take();
  }
}

export class JsonArrayEncoder extends NdjsonEncoder {
  private separator: '[' | ',' = '[';

  override add(row: unknown): number {
    this.text += this.separator + toJson(row);
    this.separator = ',';
    return this.text.length;
  }

  override finish(): string {
    return this.separator === '[' ? '[]' : `${this.take()}]`;
  }
}
