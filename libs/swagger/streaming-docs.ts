import { FORM_MEDIA_TYPE, ROW_MEDIA_TYPES, TSV_MEDIA_TYPE } from '../http/index.js';
import type { Policy } from './caching-docs.js';
import type { MediaType } from './open-api.js';
import { OperationEditor } from './operation-editor.js';

export interface Upload {
  readonly as?: 'bytes' | 'lines' | 'ndjson' | 'rows';
  readonly csv?: { readonly columns?: readonly string[] };
}

const text = (): MediaType => ({ schema: { type: 'string' } });
const file = (): MediaType => ({ schema: { type: 'string', format: 'binary' } });
const list = (): MediaType => ({ schema: { type: 'array', items: {} } });

export function describeDownload(
  editor: OperationEditor,
  { formats = ['json', 'ndjson'], filename }: Policy,
): void {
  for (const response of editor.successes) {
    const content = (response.content ??= {});
    // Nest files a response's type under JSON, unless @ApiProduces says otherwise.
    for (const format of formats)
      content[ROW_MEDIA_TYPES[format][0]] ??= format === 'json' ? list() : text();
  }
  if (filename) editor.addResponseHeader('Content-Disposition', "The download's file name.", /^2/);
  editor.addStatus(406, 'Accept allows none of the formats.');
}

export function describeUpload(editor: OperationEditor, { as = 'bytes', csv }: Upload): void {
  const body = (editor.operation.requestBody ??= { required: true });
  if (!body.$ref) {
    body.content = { ...body.content };
    for (const [type, media] of Object.entries(contentOf(as))) body.content[type] ??= media;
    if (as === 'rows' && csv?.columns)
      body.description ??= `A CSV file needs the columns ${csv.columns.join(', ')}.`;
  }
  editor.addStatus(400, 'The body cannot be read. The message names the cause.');
  editor.addStatus(413, 'The body, or one row of it, is over its limit.');
  editor.addStatus(415, 'The media type, charset or coding is not supported.');
}

/** Swagger UI opens with the first. */
function contentOf(as: NonNullable<Upload['as']>): Record<string, MediaType> {
  const { json, ndjson, csv } = ROW_MEDIA_TYPES;
  if (as === 'bytes') return { 'application/octet-stream': file() };
  if (as === 'lines') return { 'text/plain': text() };
  if (as === 'ndjson') return { [ndjson[0]]: text() };
  return {
    [FORM_MEDIA_TYPE]: {
      schema: { type: 'object', required: ['file'], properties: { file: file().schema } },
    },
    [csv[0]]: text(),
    [TSV_MEDIA_TYPE]: text(),
    [json[0]]: list(),
    [ndjson[0]]: text(),
  };
}
