import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { Inject, Injectable, Optional } from '@nestjs/common';
import { toMilliseconds } from '../../options/index.js';
import { HttpPlatform, errandOf } from '../../platform/index.js';
import { OBSERVABILITY_OPTIONS } from './observability.options.js';
import type { ObservabilityOptions } from './observability.options.js';
import { assignRequestId } from './request-id.js';
import { SlowRequestLog } from './slow-request-log.js';
import type { Arrival } from './slow-request-log.js';

const SEEN = Symbol('seen by the request monitor');
type Marked = IncomingMessage & { [SEEN]?: true };

/** Gives each client's request its id, and times it. */
@Injectable()
export class RequestMonitor {
  /** In lower case. */
  readonly idHeader: string | undefined;
  private readonly slowLog: SlowRequestLog | undefined;

  constructor(
    private readonly platform: HttpPlatform,
    @Optional() @Inject(OBSERVABILITY_OPTIONS) options: ObservabilityOptions = {},
  ) {
    const { requestId = true, slowRequestThreshold: threshold = '500ms' } = options;
    const { header = 'x-request-id' } = typeof requestId === 'object' ? requestId : {};
    this.idHeader = requestId ? header.toLowerCase() : undefined;
    this.slowLog = threshold === false ? undefined : new SlowRequestLog(toMilliseconds(threshold));
    if (!this.isNeeded) return;
    // A serverless wrapper hands requests to the framework, past the server.
    platform.onEveryRequest(({ request, response }) => {
      const arrival = this.admit(request, response);
      if (arrival) this.slowLog?.watch(arrival);
    });
  }

  /** The last hook before the server listens, so this wrapper is outside the gateway. */
  onApplicationBootstrap(): void {
    const { server } = this.platform;
    if (server && this.isNeeded) this.surround(server);
  }

  private get isNeeded(): boolean {
    return this.idHeader !== undefined || this.slowLog !== undefined;
  }

  private surround(server: Server): void {
    const emit = server.emit.bind(server) as (event: string, ...args: unknown[]) => boolean;
    server.emit = (event: string, ...args: unknown[]): boolean => {
      if (event !== 'request') return emit(event, ...args);
      const arrival = this.admit(args[0] as IncomingMessage, args[1] as ServerResponse);
      const handled = emit(event, ...args);
      if (arrival) this.slowLog?.watch(arrival);
      return handled;
    };
  }

  private admit(request: Marked, response: ServerResponse): Arrival | undefined {
    if (request[SEEN] || errandOf(request)) return undefined;
    request[SEEN] = true;
    const id = this.idHeader && assignRequestId(request, response, this.idHeader);
    return this.slowLog && { request, response, id, url: request.url, at: performance.now() };
  }
}
