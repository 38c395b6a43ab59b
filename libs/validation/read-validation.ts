import { PreconditionFailedException } from '@nestjs/common';
import {
  BODY_HEADERS,
  CDN_CACHE_CONTROL,
  evaluatePreconditions,
  formatHttpDate,
  hashTag,
  headerText,
  isSuccess,
  parseHttpDate,
  type CredentialsRule,
  type Validators,
} from '../http/index.js';
import {
  DISCARD_BODY,
  addVary,
  holdUntil,
  isClientError,
  setHead,
  tapResponse,
  wholePayload,
  type BodySink,
  type InternalRequests,
  type Outgoing,
  type RouteCall,
  type StageResult,
} from '../platform/index.js';
import {
  entityTagFor,
  extraDirectives,
  ownEntityTag,
  versioning,
} from '../stored-responses/index.js';
import { probe } from './probe.js';
import type { HttpCacheValidationOptions } from './validation.options.js';
import type { ValidatorSource } from './validator-source.js';

export const preconditionFailed = (header: string): PreconditionFailedException =>
  new PreconditionFailedException(`The resource's current state does not satisfy ${header}`);

/** GET and HEAD: sends validators, and answers 304 or 412. */
export class ReadValidation {
  private readonly directives: readonly string[];

  constructor(
    private readonly options: HttpCacheValidationOptions,
    private readonly source: ValidatorSource | undefined,
    private readonly requests: InternalRequests,
    private readonly credentials: CredentialsRule,
  ) {
    this.directives = [
      ...(options.noCache ? ['no-cache'] : []),
      ...(options.mustRevalidate ? ['must-revalidate'] : []),
      ...(options.proxyRevalidate ? ['proxy-revalidate'] : []),
    ];
  }

  run(call: RouteCall, next: () => StageResult): StageResult {
    if (!this.source) return this.proceed(call, next, undefined);
    return this.source.read(call).then((state) => this.proceed(call, next, state));
  }

  private proceed(
    call: RouteCall,
    next: () => StageResult,
    state: Validators | undefined,
  ): StageResult {
    const { exchange } = call;
    const conditions = exchange.takeConditions();
    const prefix = this.options.etag === 'weak' ? 'W/' : '';
    versioning.set(exchange, {
      // Without it, the output cache could send an older body under the present tag.
      version: this.source && (state ? `${state.etag} ${state.lastModified}` : 'missing'),
      entityTagOf: (body) => state?.etag ?? prefix + hashTag(body),
    });
    call.baseline();
    tapResponse(exchange.response, (outgoing) => this.onHead(call, outgoing, state));

    const comparesTags = conditions['if-match'] ?? conditions['if-none-match'];
    if (!state || (comparesTags && !state.etag)) return next();
    const verdict = evaluatePreconditions('GET', conditions, state);
    if (verdict.status === 412) throw preconditionFailed(verdict.failed);
    if (verdict.status === 200) return next();
    const headers = verdict.etag ? { etag: verdict.etag } : undefined;
    return call.answer(
      { status: 304, headers: headers ?? {}, body: undefined },
      {
        // An access check must see the real result. The response may still turn out to be a 304.
        stands: (outcome) => !isClientError(outcome) && !this.credentials.presentIn(call.request),
        orElse: next,
      },
    );
  }

  private onHead(call: RouteCall, outgoing: Outgoing, state?: Validators): BodySink | undefined {
    const { exchange } = call;
    const { response } = exchange;
    addVary(response, call.vary);
    if (!isSuccess(response.statusCode) && response.statusCode !== 304) return undefined;
    if (this.directives.length > 0) {
      extraDirectives.set(exchange, this.directives);
      const isPrivate = response.getHeader('cache-control') === 'private';
      call.offerHeader(
        'cache-control',
        [...(isPrivate ? ['private'] : []), ...this.directives].join(', '),
      );
    }
    if (state?.lastModified !== undefined) {
      // RFC 9110 section 8.8.2.1: never later than the response itself.
      call.offerHeader('last-modified', formatHttpDate(Math.min(state.lastModified, Date.now())));
    }
    if (response.statusCode === 304) return undefined;

    const etag = ownEntityTag(exchange) ?? state?.etag;
    if (etag !== undefined) return this.conclude(call, outgoing, etag);
    if (response.statusCode === 206) return undefined;
    if (call.request.method !== 'HEAD') {
      // A stream gets no tag rather than a buffer.
      const body = outgoing.whole ?? wholePayload.get(exchange);
      return this.conclude(
        call,
        outgoing,
        body === undefined ? body : entityTagFor(exchange, body),
      );
    }
    // The frameworks drop a HEAD response's body before it can be hashed.
    const probed = probe(this.requests, call).catch(() => undefined);
    return holdUntil(
      response,
      outgoing,
      probed.then((now) => this.conclude(call, outgoing, now?.etag)),
    );
  }

  private conclude(
    call: RouteCall,
    outgoing: Outgoing,
    etag: string | undefined,
  ): BodySink | undefined {
    const { exchange } = call;
    const { response } = exchange;
    if (etag !== undefined) response.setHeader('etag', etag);
    const lastModified = parseHttpDate(headerText(response.getHeader('last-modified')));
    const verdict = evaluatePreconditions('GET', exchange.takeConditions(), { etag, lastModified });
    if (verdict.status === 200) return undefined;
    let body: Buffer | undefined;
    if (verdict.status === 304) {
      setHead(response, { status: 304, headers: verdict.etag ? { etag: verdict.etag } : {}, body });
    } else {
      // The exception filters have had their turn, so this is written in their default form.
      body = Buffer.from(JSON.stringify(preconditionFailed(verdict.failed).getResponse()));
      for (const name of [...BODY_HEADERS, 'cache-control', CDN_CACHE_CONTROL, 'expires', 'etag'])
        response.removeHeader(name);
      const headers = { 'content-type': 'application/json', 'content-length': String(body.length) };
      setHead(response, { status: 412, headers, body });
    }
    outgoing.end(call.request.method === 'HEAD' ? undefined : body);
    return DISCARD_BODY;
  }
}
