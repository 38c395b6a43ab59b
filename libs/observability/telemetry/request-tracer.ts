import type { IncomingMessage, RequestListener, Server, ServerResponse } from 'node:http';
import { Inject, Injectable, Optional } from '@nestjs/common';
import * as otel from '@opentelemetry/api';
import { CacheEvents } from '../../engine/index.js';
import type { CacheEvent } from '../../engine/index.js';
import { headerText } from '../../http/index.js';
import { Exchange, HttpPlatform, errandOf } from '../../platform/index.js';
import { OBSERVABILITY_OPTIONS, SCOPE } from './observability.options.js';
import type { ObservabilityOptions } from './observability.options.js';
import { RequestMonitor } from './request-monitor.js';

/** Our span, whichever span other instrumentation has made the active one since. */
const REQUEST_SPAN = otel.createContextKey(`${SCOPE} request span`);

/** One span for each client's request, with what each cache did with it. */
@Injectable()
export class RequestTracer {
  private tracer?: otel.Tracer;
  private readonly traced = new WeakSet<IncomingMessage>();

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
    platform.onEveryRequest(({ request, response }) => void this.start(request, response));
  }

  onApplicationBootstrap(): void {
    const { server } = this.platform;
    if (server && this.tracer) this.surroundListeners(server);
  }

  /** OpenTelemetry's HTTP instrumentation patches `emit`. Inside it, its span is our parent. */
  private surroundListeners(server: Server): void {
    const listeners = server.rawListeners('request') as RequestListener[];
    server.removeAllListeners('request').on('request', (request, response) => {
      otel.context.with(this.start(request, response), () => {
        for (const listener of listeners) listener.call(server, request, response);
      });
    });
  }

  private start(request: IncomingMessage, response: ServerResponse): otel.Context {
    const active = otel.context.active();
    if (errandOf(request)) return active.deleteValue(REQUEST_SPAN);
    if (!this.tracer || this.traced.has(request)) return active;
    this.traced.add(request);
    const isNested = otel.trace.getSpan(active) !== undefined;
    const parent = isNested ? active : otel.propagation.extract(active, request.headers);
    const { method = 'HTTP' } = request;
    const kind = isNested ? otel.SpanKind.INTERNAL : otel.SpanKind.SERVER;
    const attributes = { 'http.request.method': method };
    const span = this.tracer.startSpan(method, { kind, attributes }, parent);
    response.once('close', () => this.end(span, request, response));
    return otel.trace.setSpan(parent, span).setValue(REQUEST_SPAN, span);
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
  const span = otel.context.active().getValue(REQUEST_SPAN) as otel.Span | undefined;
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
