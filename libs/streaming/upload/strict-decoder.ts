import iconv from 'iconv-lite';
import { TextDecoder } from 'node:util';

/** Thrown after the text that precedes the fault, so that the reader knows its line. */
export class UnreadableText extends Error {}

/** Charsets in which U+FFFD may be the sender's own, and not the decoder's mark of a bad byte. */
const UNICODE = new Set(['utf-8', 'utf-16le', 'utf-16be', 'gb18030']);

/** iconv-lite shows where a bad byte is but never fails; `TextDecoder` fails but not where. */
export class StrictDecoder {
  private readonly lenient: ReturnType<typeof iconv.getDecoder>;
  private readonly strict?: TextDecoder;

  constructor(private readonly charset: string) {
    this.lenient = iconv.getDecoder(charset);
    if (UNICODE.has(charset)) this.strict = new TextDecoder(charset, { fatal: true });
  }

  /** With no chunk, ends the text. */
  *decode(chunk?: Buffer): Generator<string, void> {
    const text = (chunk ? this.lenient.write(chunk) : this.lenient.end()) ?? '';
    const nul = text.indexOf('\0');
    if (nul >= 0) {
      yield text.slice(0, nul);
      throw new UnreadableText(
        'has a NUL character, so the body is binary, or UTF-16 with no byte-order mark. ' +
          'For UTF-16, add "; charset=utf-16" to Content-Type',
      );
    }
    if (this.isValid(chunk, text)) {
      yield text;
      return;
    }
    yield text.split(/[\uFFFD\p{Cs}]/u, 1)[0] ?? '';
    throw new UnreadableText(
      `has bytes that are not valid in the charset ${this.charset}. Save the file as UTF-8, ` +
        'or name its charset in Content-Type, such as "; charset=windows-1252"',
    );
  }

  private isValid(chunk: Buffer | undefined, text: string): boolean {
    if (!this.strict) return !text.includes('\uFFFD');
    try {
      this.strict.decode(chunk, { stream: chunk !== undefined });
      return true;
    } catch {
      return false;
    }
  }
}
