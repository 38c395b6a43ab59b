export interface ServerOptions {
  /** `'bare'` is `node:http` writing a ready buffer. */
  platform: 'express' | 'fastify' | 'bare';
  cache?: 'output-cache' | 'cache-interceptor' | 'apicache';
  /** This package's with `'output-cache'`, and otherwise the `compression` middleware. */
  compression?: boolean;
  /** A bare server behind a proxy: it allows caching, and counts each request as a handler run. */
  origin?: boolean;
  gateway?: boolean;
  direct?: boolean;
  /** A global `ClassSerializerInterceptor`. */
  serializer?: boolean;
  /** `ObservabilityModule` with only its counters, or with request ids and slow-request logs too. */
  observability?: 'statistics' | 'defaults';
  redis?: boolean;
  redisUrl?: string;
}

export interface Counters {
  handlerRuns: number;
}
