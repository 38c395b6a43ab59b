const BODY_STREAMS = Symbol('body streams');

interface Declaration<Options> {
  readonly method: string | symbol | undefined;
  readonly options: Options;
}

const declaredOn = <Options>(controller: object): Declaration<Options>[] =>
  (Reflect.getMetadata(BODY_STREAMS, controller) ?? []) as Declaration<Options>[];

/** On the class, because a method decorator may yet replace the method. */
export function declareBodyStream(
  controller: object,
  method: string | symbol | undefined,
  options: object,
): void {
  Reflect.defineMetadata(
    BODY_STREAMS,
    [...declaredOn(controller), { method, options }],
    controller,
  );
}

/** The options of each `@BodyStream` of a handler, or with none given, of the whole controller. */
export function bodyStreamsOf<Options>(
  controller: { prototype: unknown },
  handler?: unknown,
): Options[] {
  const methods = controller.prototype as Record<string | symbol, unknown>;
  return declaredOn<Options>(controller)
    .filter(({ method }) => method !== undefined && (!handler || methods[method] === handler))
    .map(({ options }) => options);
}
