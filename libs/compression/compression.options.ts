import zlib from 'node:zlib';
import { CODINGS } from '../http/index.js';
import type { Coding } from '../http/index.js';
import { is } from '../options/index.js';
import type { Schema, Size } from '../options/index.js';

export interface CompressionOptions {
  /** Most preferred first. Default: `br`, `zstd`, `gzip`. zstd is skipped where Node lacks it. */
  codings?: readonly Coding[];
  /** One level for all codings, or one for each. Default: br 4, zstd 3, gzip 6. */
  level?: number | Partial<Record<Coding, number>>;
  /** A smaller body is sent as it is. Default: `'1kb'`. */
  minSize?: Size;
  /** Media types, where `*` matches anything. Default: text, JSON, NDJSON, XML, SVG, JavaScript. */
  mediaTypes?: readonly string[];
}

export const DEFAULT_LEVELS: Record<Coding, number> = { br: 4, zstd: 3, gzip: 6 };

export const DEFAULT_MEDIA_TYPES = [
  'text/*',
  '*+json',
  '*+xml',
  'application/json',
  'application/jsonl',
  'application/ndjson',
  'application/x-ndjson',
  'application/xml',
  'application/javascript',
];

export const isSupported = (coding: Coding): boolean =>
  coding !== 'zstd' || 'createZstdCompress' in zlib;

const codingList = is.listOf(is.oneOf(...CODINGS));

export const compressionSchema: Schema<CompressionOptions> = {
  codings: is.rule(
    `${codingList.expected}, with one that this version of Node has`,
    (value) => codingList.test(value) && (value as Coding[]).some(isSupported),
  ),
  level: is.either(
    is.integer(1, 9),
    is.object({ br: is.integer(0, 11), zstd: is.integer(1, 22), gzip: is.integer(0, 9) }),
  ),
  minSize: is.size,
  mediaTypes: is.texts,
};
