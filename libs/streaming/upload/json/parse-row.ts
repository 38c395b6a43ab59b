import { BadRequestException } from '@nestjs/common';
import { RoundedInteger, parseJson } from '../../parse-json.js';
import type { UploadSettings } from '../body-stream.options.js';

export function parseRow(
  text: string,
  line: number,
  { bigIntegers }: UploadSettings,
  hintFor?: (text: string) => string,
): unknown {
  try {
    return parseJson(text, bigIntegers);
  } catch (error) {
    if (error instanceof RoundedInteger) {
      throw new BadRequestException(
        `The JSON on line ${line} has ${error.message}. Send it as a string, or have the route set bigIntegers`,
      );
    }
    // Newer runtimes add a place of their own, which counts from the row's start.
    const reason = (error as Error).message.replace(/ \(line \d+ column \d+\)$/, '');
    throw invalidJson(line, reason + (hintFor?.(text) ?? ''));
  }
}

export const invalidJson = (line: number, reason: string): Error =>
  new BadRequestException(`Invalid JSON on line ${line}: ${reason}`);
