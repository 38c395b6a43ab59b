import { PayloadTooLargeException } from '@nestjs/common';

const MAX_BYTES_PER_CODE_UNIT = 3;

/** Cuts text into lines at LF, CRLF or CR, wherever its pieces happen to end. */
export class LineSplitter {
  /** The number of the line that is being read, or was last yielded. */
  line = 1;
  private partial = '';
  private partialBytes = 0;
  private afterCarriageReturn = false;

  constructor(private readonly limit: number) {}

  *split(piece: string): Generator<string> {
    if (piece === '') return;
    const text = this.afterCarriageReturn && piece.startsWith('\n') ? piece.slice(1) : piece;
    this.afterCarriageReturn = piece.endsWith('\r');
    const lines = text.includes('\r') ? text.split(/\r\n?|\n/) : text.split('\n');
    const rest = lines.pop() as string;
    for (const ending of lines) {
      const line = this.partial + ending;
      if (line.length * MAX_BYTES_PER_CODE_UNIT > this.limit) this.check(Buffer.byteLength(line));
      this.partial = '';
      this.partialBytes = 0;
      yield line;
      this.line++;
    }
    this.partial += rest;
    this.check((this.partialBytes += Buffer.byteLength(rest)));
  }

  /** The last line, if no line ending follows it. */
  *finish(): Generator<string> {
    // DOS tools, and `copy a+b` on Windows, end a file with Ctrl-Z.
    const line = this.partial.endsWith('\x1A') ? this.partial.slice(0, -1) : this.partial;
    if (line !== '') yield line;
  }

  private check(bytes: number): void {
    if (bytes <= this.limit) return;
    throw new PayloadTooLargeException(
      `The text on line ${this.line} is longer than the limit of ${this.limit} bytes`,
    );
  }
}
