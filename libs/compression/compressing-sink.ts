import type { Coding } from '../http/index.js';
import type { BodySink, Exchange, Outgoing } from '../platform/index.js';
import { createCompressor, flushCompressor } from './compressor.js';

/** Compresses a streamed body, with backpressure, and flushes whenever the writer pauses. */
export function compressingSink(
  exchange: Exchange,
  outgoing: Outgoing,
  coding: Coding,
  level: number,
): BodySink {
  const { response } = exchange;
  const compressor = createCompressor(coding, level);
  let flushing: NodeJS.Immediate | undefined;
  const flush = (): void => {
    flushing = undefined;
    if (compressor.writable) flushCompressor(compressor, coding);
  };
  compressor
    .on('data', (chunk: Buffer) => outgoing.write(chunk) || compressor.pause())
    .on('drain', () => outgoing.emitDrain())
    .on('end', () => outgoing.end())
    .on('error', (error) => response.destroy(error));
  outgoing.interceptDrain(() => {
    compressor.resume();
    if (!compressor.writableNeedDrain) outgoing.emitDrain();
  });
  exchange.onClose(() => compressor.destroy());
  return {
    write(chunk, done) {
      flushing ??= setImmediate(flush);
      return compressor.write(chunk, done);
    },
    end: (chunk) => void compressor.end(chunk),
    flushHeaders: () => outgoing.flushHeaders(),
  };
}
