import type { IncomingMessage, ServerResponse } from 'node:http';
import { Inject, Injectable, Optional } from '@nestjs/common';
import { toMilliseconds } from '../../options/index.js';
import { HttpPlatform, purposeOf, wrapRequests } from '../../platform/index.js';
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

  onApplicationBootstrap(): void {
    const { server } = this.platform;
    if (!server || !this.isNeeded) return;
    wrapRequests(server, (next) => (request, response) => {
      const arrival = this.admit(request, response);
      next(request, response);
      if (arrival) this.slowLog?.watch(arrival);
    });
  }

  private get isNeeded(): boolean {
    return this.idHeader !== undefined || this.slowLog !== undefined;
  }

  private admit(request: Marked, response: ServerResponse): Arrival | undefined {
    if (request[SEEN] || purposeOf(request)) return undefined;
    request[SEEN] = true;
    const id = this.idHeader && assignRequestId(request, response, this.idHeader);
    return this.slowLog && { request, response, id, url: request.url, at: performance.now() };
  }
}
