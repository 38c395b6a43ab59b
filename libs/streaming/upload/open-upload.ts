import type { IncomingMessage, ServerResponse } from 'node:http';
import { UnsupportedMediaTypeException } from '@nestjs/common';
import { FORM_MEDIA_TYPE } from '../../http/index.js';
import { bodyBytes } from './body-bytes.js';
import type { UploadSettings } from './body-stream.options.js';
import { bodyText } from './body-text.js';
import { declaredCharset } from './charset.js';
import { formFile } from './form-file.js';
import { TableParser, mediaTypeOf } from './table-parser.js';
import { RowReader } from './uploaded-rows.js';

/** How long a client may go on sending after its answer has left, in milliseconds. */
const LINGER = 5000;

export function openUpload(
  request: IncomingMessage,
  response: ServerResponse,
  settings: UploadSettings,
): AsyncIterable<unknown> {
  const contentType = request.headers['content-type'];
  if (request.readableDidRead) {
    throw new UnsupportedMediaTypeException(
      `A body parser has already consumed this request (Content-Type: ${contentType}), so ` +
        '@BodyStream cannot stream it. Send a type that no parser takes, such as ' +
        'application/x-ndjson, text/plain or application/octet-stream',
    );
  }
  response.once('finish', () => discardRest(request));
  const bytes = bodyBytes(request, settings.limit);
  if (settings.as === 'bytes') return bytes;
  let charset = declaredCharset(contentType);
  const textOf = (chunks: AsyncIterable<Buffer>): AsyncIterable<string> =>
    bodyText(chunks, () => charset, settings.charset);
  if (settings.as !== 'rows') return new RowReader(textOf(bytes), settings);
  const parser = new TableParser(settings);
  if (mediaTypeOf(contentType) !== FORM_MEDIA_TYPE) {
    parser.expect(contentType);
    return new RowReader(textOf(bytes), settings, parser);
  }
  const file = formFile(bytes, contentType!, (fileType) => {
    parser.expect(fileType);
    if (/;\s*charset=/i.test(fileType)) charset = declaredCharset(fileType);
  });
  return new RowReader(textOf(file), settings, parser);
}

/** RFC 9112 section 9.6: closing at once, with bytes unread, can erase the answer at the client. */
function discardRest(request: IncomingMessage): void {
  if (request.readableEnded || request.destroyed) return;
  const timer = setTimeout(() => request.destroy(), LINGER).unref();
  request.once('close', () => clearTimeout(timer));
  // `resume` does nothing while an iterator that the handler abandoned is still listening.
  request.on('readable', () => drain(request));
  drain(request);
}

function drain(request: IncomingMessage): void {
  while (request.read() !== null);
}
