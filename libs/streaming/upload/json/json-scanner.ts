import { BadRequestException } from '@nestjs/common';
import { invalidJson } from './parse-row.js';

/** Code that walks a row, such as a validator, takes a stack frame or more for each level. */
export const MAX_DEPTH = 64;

/** Finds where a JSON value ends, and counts lines. It checks nothing else: `JSON.parse` does. */
export class JsonScanner {
  private depth = 0;
  private isInString = false;
  private isEscaped = false;
  private previous = '';

  constructor(public line = 1) {}

  /** The index of the first character that is no white space, or the text's length. */
  skipSpace(text: string, from: number): number {
    let at = from;
    for (; at < text.length && ' \t\r\n\x1A'.includes(text[at]!); at++) this.count(text[at]!);
    if (at < text.length) this.previous = '';
    return at;
  }

  /** The index of the comma or bracket after the value, or -1 if that is in a later piece. */
  skipValue(text: string, from: number): number {
    for (let at = from; at < text.length; at++) {
      const character = text[at]!;
      this.count(character);
      if (this.isEscaped) this.isEscaped = false;
      else if (character === '"') this.isInString = !this.isInString;
      else if (this.isInString) {
        if (character === '\n' || character === '\r')
          throw invalidJson(this.line - 1, 'a string is not closed');
        this.isEscaped = character === '\\';
      } else if (character === '[' || character === '{') this.enter();
      else if (character === ',' || character === ']' || character === '}') {
        if (this.depth === 0) return at;
        if (character !== ',') this.depth--;
      }
    }
    return -1;
  }

  private enter(): void {
    if (++this.depth <= MAX_DEPTH) return;
    throw new BadRequestException(
      `The JSON on line ${this.line} is nested deeper than the limit of ${MAX_DEPTH} levels`,
    );
  }

  private count(character: string): void {
    if (character === '\r' || (character === '\n' && this.previous !== '\r')) this.line++;
    this.previous = character;
  }
}
