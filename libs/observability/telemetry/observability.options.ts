import { is } from '../../options/index.js';
import type { Duration, Schema } from '../../options/index.js';

export interface ObservabilityOptions {
  /** Gives each request and its response an id. Default: `true`, in `X-Request-Id`. */
  requestId?: boolean | { header?: string };
  /** A request that takes longer is logged as a warning. Default: `'500ms'`. */
  slowRequestThreshold?: Duration | false;
  /** A span for each request, if a tracer provider is registered at start-up. Default: `true`. */
  tracing?: boolean;
}

export const OBSERVABILITY_OPTIONS = Symbol('ObservabilityOptions');

/** The instrumentation scope of the spans and metrics. */
export const SCOPE = 'nestjs-output-cache';

export const observabilitySchema: Schema<ObservabilityOptions> = {
  requestId: is.either(is.boolean, is.object({ header: is.headerName })),
  slowRequestThreshold: is.either(
    is.duration,
    is.rule('false', (value) => value === false),
  ),
  tracing: is.boolean,
};
