import { NotAcceptableException } from '@nestjs/common';
import contentDisposition from 'content-disposition';
import Negotiator from 'negotiator';
import { ROW_MEDIA_TYPES, splitList } from '../../http/index.js';
import { CsvEncoder } from './csv.encoder.js';
import { JsonArrayEncoder, NdjsonEncoder } from './json.encoders.js';
import type { RowEncoder } from './row-encoder.js';
import type { StreamFormat, StreamResponseOptions } from './stream-response.options.js';

export interface Representation {
  readonly contentType: string;
  readonly disposition?: string;
  readonly createEncoder: () => RowEncoder;
}

const ENCODERS: Record<StreamFormat, (options: StreamResponseOptions) => RowEncoder> = {
  json: () => new JsonArrayEncoder(),
  ndjson: () => new NdjsonEncoder(),
  csv: ({ csv }) => new CsvEncoder(csv),
};

/** RFC 6266 appendix D: the name goes in `filename*`, with an ASCII one for old clients. */
function dispositionOf(name: string): string {
  const fallback = name
    .normalize('NFD')
    .replace(/\p{M}/gu, '')
    .replace(/[^ -~]/gu, '_');
  return contentDisposition(name, { fallback });
}

/** A parameter such as `v=2` is for the router, and would match none of the formats. */
function withoutForeignParameters(accept: string): string {
  return splitList(accept, { escapes: true })
    .map((range) =>
      range.split(';').filter((part, at) => at === 0 || /^\s*(q|charset)=/i.test(part)),
    )
    .map((parts) => parts.join(';'))
    .join();
}

/** The forms in which one route offers its rows. */
export class Representations {
  private readonly offered: readonly Representation[];

  constructor(options: StreamResponseOptions) {
    const { formats = ['json', 'ndjson'], filename } = options;
    const stem = filename?.replace(/\.(json|ndjson|csv)$/i, '');
    this.offered = formats.flatMap((format) =>
      ROW_MEDIA_TYPES[format].map((mediaType) => ({
        contentType: `${mediaType}; charset=utf-8`,
        disposition: stem === undefined ? undefined : dispositionOf(`${stem}.${format}`),
        createEncoder: () => ENCODERS[format](options),
      })),
    );
  }

  /** RFC 9110 section 12.5.1. */
  choose(accept: string | undefined): Representation {
    const types = this.offered.map(({ contentType }) => contentType);
    const best = new Negotiator({
      headers: { accept: withoutForeignParameters(accept || '*/*') },
    }).mediaType(types);
    const chosen = this.offered.find(({ contentType }) => contentType === best);
    if (chosen) return chosen;
    const names = types.map((type) => type.split(';')[0]).join(', ');
    throw new NotAcceptableException(`Accept allows none of this route's formats: ${names}`);
  }
}
