import { declareBodyStream } from '../../common/index.js';
import { exchangeParam } from '../exchange-param.js';
import {
  toUploadSettings,
  type BodyStreamOptions,
  type UploadSettings,
} from './body-stream.options.js';
import { openUpload } from './open-upload.js';

/** The request's body as it arrives: an async iterable of Buffers, lines or parsed rows. */
export function BodyStream(options: BodyStreamOptions = {}): ParameterDecorator {
  let settings: UploadSettings | undefined;
  const decorate = exchangeParam(({ request, response }) =>
    openUpload(request, response, (settings ??= toUploadSettings(options, '@BodyStream'))),
  );
  return (prototype, method, index) => {
    declareBodyStream(prototype.constructor, method, options);
    decorate(prototype, method, index);
  };
}
