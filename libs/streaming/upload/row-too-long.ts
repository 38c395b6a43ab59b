import { PayloadTooLargeException } from '@nestjs/common';

export const rowTooLong = (line: number, limit: number, hint = ''): Error =>
  new PayloadTooLargeException(
    `The row on line ${line} is longer than the limit of ${limit} bytes${hint}`,
  );
