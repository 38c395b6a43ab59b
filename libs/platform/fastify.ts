import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { CredentialsRequest } from '../http/index.js';
import { Exchange } from './exchange.js';
import type { JsonRules } from './json-rules.js';
import { RequestState } from './request-state.js';
import { DISCARD_BODY, tapResponse } from './response-tap.js';
import type { BodySink } from './response-tap.js';

interface RouteContext {
  readonly onSend?: unknown;
  readonly preSerialization?: unknown;
}

export interface FastifyReply {
  readonly raw: ServerResponse;
  readonly request: Record<symbol, RouteContext | undefined>;
  hasHeader(name: string): boolean;
  getHeaders(): OutgoingHttpHeaders;
  removeHeader(name: string): unknown;
  serialize(payload: unknown): string;
  code(status: number): unknown;
  send(payload: string): unknown;
}

export interface FastifyInstance {
  addHook(
    name: 'onRequest',
    hook: (
      request: CredentialsRequest & { raw: IncomingMessage },
      reply: FastifyReply,
      next: () => void,
    ) => void,
  ): void;
  addHook(
    name: 'onSend',
    hook: (request: unknown, reply: FastifyReply, payload: unknown, next: () => void) => void,
  ): void;
  readonly initialConfig: { readonly http2?: boolean };
}

/** Calls `write` with all of the reply's headers on Node's response, and the body to come. */
export function openReply(
  reply: FastifyReply,
  status: number,
  write: (sink: BodySink) => void,
): void {
  const { raw } = reply;
  reply.code(status);
  if (!mayHaveSendHooks(reply)) {
    const headers = reply.getHeaders();
    for (const name in headers) raw.setHeader(name, headers[name] ?? '');
    return write(raw);
  }
  // The hooks add this request's headers, but have had their turn with the body.
  const hadType = reply.hasHeader('content-type');
  tapResponse(raw, (outgoing) => {
    if (raw.statusCode !== status) return undefined;
    raw.removeHeader('content-length');
    if (!hadType) raw.removeHeader('content-type');
    write(outgoing);
    return DISCARD_BODY;
  });
  reply.send('');
}

let routeContextKey: symbol | undefined;

/** Fastify has no public way to ask for a route's hooks. */
function routeContextOf({ request }: FastifyReply): RouteContext | undefined {
  routeContextKey ??= Object.getOwnPropertySymbols(request).find(
    ({ description }) => description === 'fastify.context',
  );
  return routeContextKey && request[routeContextKey];
}

export const mayHaveSendHooks = (reply: FastifyReply): boolean =>
  routeContextOf(reply)?.onSend !== null;

export function fastifyJsonRules(reply: FastifyReply): JsonRules {
  const context = routeContextOf(reply);
  const serializes = !context || [reply, context].some(hasOwnSerializer);
  return {
    stringify: serializes ? (result) => reply.serialize(result) : undefined,
    opaqueHook: context?.preSerialization ? 'a preSerialization hook' : undefined,
  };
}

/** From a response schema, `setReplySerializer` or `reply.serializer`. */
const hasOwnSerializer = (holder: object): boolean =>
  Object.getOwnPropertySymbols(holder).some(
    (key) =>
      /^fastify\.(replySerializerDefault|reply\.serializer)$|^response-schema$/.test(
        key.description ?? '',
      ) && Boolean((holder as Record<symbol, unknown>)[key]),
  );

/** Fastify's request, where its hooks put the user. */
export const wrappedRequest = new RequestState<CredentialsRequest>();

/** A body that is whole, although Fastify writes it in pieces. */
export const wholePayload = new RequestState<Buffer | string>();

export function noteRequests(fastify: FastifyInstance): void {
  fastify.addHook('onRequest', (request, reply, next) => {
    const exchange = Exchange.find(reply.raw);
    if (exchange) wrappedRequest.set(exchange, request);
    next();
  });
}

/** Over HTTP/2, Fastify writes a large payload in pieces, which a tap would take for a stream. */
export function notePayloads(fastify: FastifyInstance): void {
  if (!fastify.initialConfig.http2) return;
  fastify.addHook('onSend', (_request, reply, payload, next) => {
    const exchange = Exchange.find(reply.raw);
    const isWhole = typeof payload === 'string' || Buffer.isBuffer(payload);
    if (exchange && isWhole) wholePayload.set(exchange, payload);
    next();
  });
}
