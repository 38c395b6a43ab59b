export type RowFormat = 'json' | 'ndjson' | 'csv';

/** What rows are sent as. The first of each is its usual name. */
export const ROW_MEDIA_TYPES: Readonly<Record<RowFormat, readonly [string, ...string[]]>> = {
  json: ['application/json'],
  ndjson: ['application/x-ndjson', 'application/ndjson', 'application/jsonl'],
  csv: ['text/csv'],
};

export const TSV_MEDIA_TYPE = 'text/tab-separated-values';
export const FORM_MEDIA_TYPE = 'multipart/form-data';
