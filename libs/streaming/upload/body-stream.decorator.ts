import type { Route } from '../../platform/index.js';
import { exchangeParam } from '../exchange-param.js';
import { toUploadSettings } from './body-stream.options.js';
import type { BodyStreamOptions, UploadSettings } from './body-stream.options.js';
import { openUpload } from './open-upload.js';

const BODY_STREAMS = Symbol('body streams');

interface Declaration {
  readonly method: string | symbol | undefined;
  readonly options: BodyStreamOptions;
}

const declaredOn = (controller: object): Declaration[] =>
  (Reflect.getMetadata(BODY_STREAMS, controller) ?? []) as Declaration[];

/** The request's body as it arrives: an async iterable of Buffers, lines or parsed NDJSON rows. */
export function BodyStream(options: BodyStreamOptions = {}): ParameterDecorator {
  let settings: UploadSettings | undefined;
  const decorate = exchangeParam(({ request, response }) =>
    openUpload(request, response, (settings ??= toUploadSettings(options, '@BodyStream'))),
  );
  return (prototype, method, index) => {
    // On the class, because a method decorator may yet replace the method.
    const controller = prototype.constructor;
    Reflect.defineMetadata(
      BODY_STREAMS,
      [...declaredOn(controller), { method, options }],
      controller,
    );
    decorate(prototype, method, index);
  };
}

export function bodyStreamsOf({ controller, handler }: Route): BodyStreamOptions[] {
  const methods = controller.prototype as Record<string | symbol, unknown>;
  return declaredOn(controller)
    .filter(({ method }) => method !== undefined && methods[method] === handler)
    .map(({ options }) => options);
}
