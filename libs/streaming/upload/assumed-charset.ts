import { isAscii } from 'node:buffer';
import { StrictDecoder } from './strict-decoder.js';

/** Text in another charset hardly passes for UTF-8 over this many bytes, from its first that is not ASCII. */
const EVIDENCE = 4096;

/** Reads the ASCII that a text starts with, and the rest as UTF-8 or else in the assumed charset. */
export class AssumedCharsetDecoder {
  private held: Buffer = Buffer.alloc(0);
  private chosen?: StrictDecoder;

  constructor(private readonly assumed: string) {}

  /** With no chunk, ends the text. */
  *decode(chunk?: Buffer): Generator<string, void> {
    if (this.chosen) return yield* this.chosen.decode(chunk);
    const bytes = chunk ? Buffer.concat([this.held, chunk]) : this.held;
    const plain = isAscii(bytes) ? bytes.length : bytes.findIndex((byte) => byte > 0x7f);
    yield* new StrictDecoder('ascii').decode(bytes.subarray(0, plain));
    this.held = bytes.subarray(plain);
    if (chunk && this.held.length < EVIDENCE) return;
    const isUtf8 = startsAsUtf8(this.held.subarray(0, EVIDENCE), this.held.length >= EVIDENCE);
    this.chosen = new StrictDecoder(isUtf8 ? 'utf-8' : this.assumed);
    yield* this.chosen.decode(this.held);
    if (!chunk) yield* this.chosen.decode();
  }
}

/** UTF-8 with a bad byte further on is refused there, and not read as something else. */
function startsAsUtf8(bytes: Buffer, goesOn: boolean): boolean {
  try {
    new TextDecoder('utf-8', { fatal: true }).decode(bytes, { stream: goesOn });
    return true;
  } catch {
    return false;
  }
}
