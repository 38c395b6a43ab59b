import zlib from 'node:zlib';
import type { Coding } from '../http/index.js';

export type Compressor = zlib.Gzip;

/** What Node 22.15 and later add to `zlib`. */
interface Zstd {
  createZstdCompress(options: object): Compressor;
  zstdDecompressSync: typeof zlib.gunzipSync;
  constants: { ZSTD_c_compressionLevel: number };
}

const { constants } = zlib;

/** All compressors work in the thread pool. `size` is the body's, where it is known. */
export function createCompressor(coding: Coding, level: number, size?: number): Compressor {
  // Half the default buffer: less memory for each stream, a little faster, and the same size.
  if (coding === 'gzip') return zlib.createGzip({ level, memLevel: 7 });
  if (coding === 'zstd') {
    const zstd = zlib as unknown as Zstd;
    return zstd.createZstdCompress({ params: { [zstd.constants.ZSTD_c_compressionLevel]: level } });
  }
  const params = {
    [constants.BROTLI_PARAM_QUALITY]: level,
    // A stream keeps its window for as long as it is open: 256 kB, not the default 4 MB.
    ...(size === undefined
      ? { [constants.BROTLI_PARAM_LGWIN]: 18 }
      : { [constants.BROTLI_PARAM_SIZE_HINT]: size }),
  };
  return zlib.createBrotliCompress({ params });
}

/** Sends on what the compressor holds. gzip's default flush would also discard its dictionary. */
export function flushCompressor(compressor: Compressor, coding: Coding): void {
  if (coding === 'gzip') compressor.flush(constants.Z_SYNC_FLUSH);
  else compressor.flush();
}

export function compress(body: Buffer, coding: Coding, level: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    createCompressor(coding, level, body.length)
      .on('data', (chunk: Buffer) => chunks.push(chunk))
      .on('end', () => resolve(chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks)))
      .on('error', reject)
      .end(body);
  });
}

/** Decompressing blocks the event loop, as hashing the result does, so it has a limit. */
const MAX_DECOMPRESSED = 16 * 2 ** 20;

/** Nothing if the body is too large, or not in that coding. */
export function decompress(body: Buffer | string, coding: Coding): Buffer | undefined {
  const { zstdDecompressSync } = zlib as unknown as Zstd;
  const methods = {
    gzip: zlib.gunzipSync,
    br: zlib.brotliDecompressSync,
    zstd: zstdDecompressSync,
  };
  try {
    return methods[coding](body, { maxOutputLength: MAX_DECOMPRESSED });
  } catch {
    return undefined;
  }
}
