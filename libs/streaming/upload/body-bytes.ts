import type { IncomingMessage } from 'node:http';
import { Readable, pipeline } from 'node:stream';
import type { Transform } from 'node:stream';
import { createBrotliDecompress, createGunzip, createInflate } from 'node:zlib';
import type { Zlib } from 'node:zlib';
import {
  BadRequestException,
  HttpException,
  PayloadTooLargeException,
  UnsupportedMediaTypeException,
} from '@nestjs/common';

type Decompressor = Transform & Zlib;

const chunkSize = 64 * 1024;

const DECOMPRESSORS = new Map<string, () => Decompressor>([
  ['gzip', () => createGunzip({ chunkSize })],
  ['x-gzip', () => createGunzip({ chunkSize })],
  ['deflate', () => createInflate({ chunkSize })],
  ['br', () => createBrotliDecompress({ chunkSize })],
]);

/** The decompressed body. What the headers alone rule out is refused at once, before any read. */
export function bodyBytes(request: IncomingMessage, limit: number): AsyncGenerator<Buffer> {
  const coding = request.headers['content-encoding']?.trim().toLowerCase() || 'identity';
  if (coding === 'identity') {
    if (Number(request.headers['content-length']) > limit) throw tooLarge(limit);
    return limited(received(request), limit, limit);
  }
  const createDecompressor = DECOMPRESSORS.get(coding);
  if (!createDecompressor) {
    throw new UnsupportedMediaTypeException(
      `Content-Encoding ${JSON.stringify(coding)} is not supported: use gzip, deflate or br`,
    );
  }
  // Compressed input can be endless and yet yield nothing, so it is bounded too.
  const compressed = limited(received(request), limit * 1.01 + chunkSize, limit);
  return limited(decompressed(compressed, coding, createDecompressor), limit, limit);
}

async function* received(request: IncomingMessage): AsyncGenerator<Buffer> {
  if (request.readableEnded) return;
  try {
    // Destroying the request would take the connection, and the answer, with it.
    yield* request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>;
  } catch (cause) {
    throw cutShort(cause);
  }
  // An HTTP/2 request that its client resets ends like a whole one.
  if (request.aborted) throw cutShort();
}

async function* decompressed(
  chunks: AsyncIterable<Buffer>,
  coding: string,
  createDecompressor: () => Decompressor,
): AsyncGenerator<Buffer> {
  const input = Readable.from(chunks, { objectMode: false });
  const decompressor = createDecompressor();
  let fed = 0;
  input.on('data', (chunk: Buffer) => (fed += chunk.length));
  try {
    yield* pipeline(input, decompressor, () => undefined) as AsyncIterable<Buffer>;
    // Node drops what follows a deflate or br stream. In gzip it reads on, up to zero padding.
    if (!coding.endsWith('gzip') && decompressor.bytesWritten < fed)
      throw new Error('more bytes follow the end of the compressed stream');
  } catch (cause) {
    if (cause instanceof HttpException) throw cause;
    const message = `The body is not valid ${coding}: ${(cause as Error).message}`;
    throw new BadRequestException(message, { cause, description: 'Bad Request' });
  }
}

async function* limited(
  chunks: AsyncIterable<Buffer>,
  allowed: number,
  stated: number,
): AsyncGenerator<Buffer> {
  let size = 0;
  for await (const chunk of chunks) {
    if ((size += chunk.length) > allowed) throw tooLarge(stated);
    yield chunk;
  }
}

const tooLarge = (limit: number): HttpException =>
  new PayloadTooLargeException(`The body is larger than the limit of ${limit} bytes`);

const cutShort = (cause?: unknown): HttpException =>
  new BadRequestException('The upload was cut short', { cause, description: 'Bad Request' });
