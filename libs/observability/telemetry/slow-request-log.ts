import type { IncomingMessage, ServerResponse } from 'node:http';
import { Logger } from '@nestjs/common';
import { headerText } from '../../http/index.js';
import { Exchange } from '../../platform/index.js';

export interface Arrival {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly id: string | undefined;
  /** Before routers and middleware rewrite it. */
  readonly url: string | undefined;
  readonly at: number;
}

const MAX_PATH_LENGTH = 200;

export class SlowRequestLog {
  private readonly logger = new Logger('SlowRequest');

  constructor(private readonly threshold: number) {}

  watch(arrival: Arrival): void {
    // A gateway hit from memory has been answered by now, and is spared the listener.
    if (arrival.response.writableEnded) this.judge(arrival);
    else arrival.response.on('close', () => this.judge(arrival));
  }

  private judge({ request, response, id, url = '', at }: Arrival): void {
    const duration = performance.now() - at;
    if (duration <= this.threshold) return;
    // An event stream is meant to stay open.
    const type = headerText(response.getHeader('content-type')) ?? request.headers.accept;
    if (type?.startsWith('text/event-stream')) return;
    this.logger.warn({
      message: 'Slow request',
      method: request.method,
      // The query is left out: it may hold tokens.
      path: url.split('?', 1)[0]?.slice(0, MAX_PATH_LENGTH),
      route: Exchange.find(response)?.route?.label,
      status: response.headersSent ? response.statusCode : undefined,
      completed: response.writableEnded,
      durationMs: Math.round(duration),
      cacheStatus: headerText(response.getHeader('cache-status')),
      requestId: id,
    });
  }
}
