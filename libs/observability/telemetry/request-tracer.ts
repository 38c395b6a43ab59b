import type { IncomingMessage, RequestListener, Server, ServerResponse } from 'node:http';
import { Inject, Injectable, Optional } from '@nestjs/common';
import * as otel from '@opentelemetry/api';
import { CacheEvents } from '../../engine/index.js';
import type { CacheEvent } from '../../engine/index.js';
import { headerText } from '../../http/index.js';
import { Exchange, HttpPlatform, purposeOf, wrapRequests } from '../../platform/index.js';
import { OBSERVABILITY_OPTIONS, SCOPE } from './observability.options.js';
import type { ObservabilityOptions } from './observability.options.js';
import { RequestMonitor } from './request-monitor.js';

/** Holds a `SpanSource`, whichever span other instrumentation has made the active one since. */
const REQUEST_SPAN = otel.createContextKey(`${SCOPE} request span`);
type SpanSource = () => otel.Span | undefined;

/** One span for each client's request, with what each cache did with it. */
@Injectable()
export class RequestTracer {
  private tracer?: otel.Tracer;
  private readonly spans = new WeakMap<IncomingMessage, otel.Span>();

  constructor(
    private readonly platform: HttpPlatform,
    private readonly monitor: RequestMonitor,
    @Optional() @Inject(CacheEvents) events?: CacheEvents,
    @Optional() @Inject(OBSERVABILITY_OPTIONS) { tracing = true }: ObservabilityOptions = {},
  ) {
    if (!tracing || !hasTracerProvider()) return;
    this.tracer = otel.trace.getTracer(SCOPE);
    events?.subscribe(annotate);
    // A serverless wrapper hands requests to the framework, past the server.
    platform.onEveryRequest(
      ({ request, response }) => void this.spanOf(request, response, otel.context.active()),
    );
  }

  onApplicationBootstrap(): void {
    const { server } = this.platform;
    if (!server || !this.tracer) return;
    this.traceApplication(server);
    this.traceGateway(server);
  }

  /** OpenTelemetry's HTTP instrumentation patches `emit`. Inside it, its span is our parent. */
  private traceApplication(server: Server): void {
    const listeners = server.rawListeners('request') as RequestListener[];
    server.removeAllListeners('request').on('request', (request, response) => {
      const active = otel.context.active();
      const span = this.spanOf(request, response, active);
      // The caller's baggage comes with the trace, unless an instrumentation has read both.
      const outer = otel.trace.getSpan(active)
        ? active
        : otel.propagation.extract(active, request.headers);
      const inner = span ? otel.trace.setSpan(outer, span) : active;
      otel.context.with(
        inner.setValue(REQUEST_SPAN, () => span),
        () => {
          for (const listener of listeners) listener.call(server, request, response);
        },
      );
    });
  }

  /** A gateway hit reaches no listener, so its span is made, backdated, when the hit is reported. */
  private traceGateway(server: Server): void {
    wrapRequests(server, (next) => (request, response) => {
      const [active, arrivedAt] = [otel.context.active(), Date.now()];
      const source: SpanSource = () => this.spanOf(request, response, active, arrivedAt);
      otel.context.with(active.setValue(REQUEST_SPAN, source), () => next(request, response));
    });
  }

  private spanOf(
    request: IncomingMessage,
    response: ServerResponse,
    active: otel.Context,
    startTime?: number,
  ): otel.Span | undefined {
    const known = this.spans.get(request);
    if (known || !this.tracer || purposeOf(request) || Exchange.of(request, response).isClosed) {
      return known;
    }
    const isNested = otel.trace.getSpan(active) !== undefined;
    const parent = isNested ? active : otel.propagation.extract(active, request.headers);
    const { method = 'HTTP' } = request;
    const kind = isNested ? otel.SpanKind.INTERNAL : otel.SpanKind.SERVER;
    const attributes = { 'http.request.method': method };
    const span = this.tracer.startSpan(method, { kind, attributes, startTime }, parent);
    this.spans.set(request, span);
    response.once('close', () => this.end(span, request, response));
    return span;
  }

  private end(span: otel.Span, request: IncomingMessage, response: ServerResponse): void {
    const { idHeader } = this.monitor;
    nameAfter(span, Exchange.find(response)?.route?.label);
    span.setAttributes({
      'http.response.status_code': response.headersSent ? response.statusCode : undefined,
      'cache.status': headerText(response.getHeader('cache-status')),
      'request.id': idHeader && request.headers[idHeader],
    });
    if (response.statusCode >= 500) span.setStatus({ code: otel.SpanStatusCode.ERROR });
    span.end();
  }
}

function annotate({ layer, route, outcome, reason, coalesced }: CacheEvent): void {
  const span = (otel.context.active().getValue(REQUEST_SPAN) as SpanSource | undefined)?.();
  if (!span?.isRecording()) return;
  nameAfter(span, route);
  span.setAttributes({
    [`cache.${layer}.outcome`]: outcome,
    [`cache.${layer}.reason`]: reason,
    [`cache.${layer}.coalesced`]: coalesced,
  });
}

function nameAfter(span: otel.Span, route: string | undefined): void {
  if (route) span.updateName(route).setAttribute('http.route', route.replace(/^\S+ /, ''));
}

/** Until an SDK registers its provider, the API's own stands in, with nothing to delegate to. */
function hasTracerProvider(): boolean {
  const provider: Partial<otel.ProxyTracerProvider> = otel.trace.getTracerProvider();
  return !provider.getDelegateTracer || provider.getDelegateTracer(SCOPE) !== undefined;
}
