export { StreamResponse } from './download/stream-response.decorator.js';
export type {
  CsvOptions,
  StreamFormat,
  StreamResponseOptions,
} from './download/stream-response.options.js';
export { RequestSignal } from './request-signal.decorator.js';
export { StreamingModule } from './streaming.module.js';
export { BodyStream } from './upload/body-stream.decorator.js';
export type { BodyStreamOptions, CsvUploadOptions } from './upload/body-stream.options.js';
export type { UploadedRows } from './upload/uploaded-rows.js';
