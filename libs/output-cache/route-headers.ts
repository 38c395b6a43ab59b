import type { OutgoingHttpHeaders } from 'node:http';
import { replayableHeaders } from '../http/index.js';
import type { ResponseHeaders } from '../http/index.js';
import type { RouteCall } from '../platform/index.js';

/** They go with the stored bytes, whoever sets them and however late. */
const DESCRIBES_RESPONSE =
  /^(content-.*|etag|last-modified|location|vary|cache-control|expires|accept-ranges)$/;

/** The headers that a route produces on one miss. What runs around it sets its own on every hit. */
export class RouteHeaders {
  private closing?: OutgoingHttpHeaders;

  /** Create it before the handler runs. */
  constructor(
    private readonly call: RouteCall,
    private readonly omitted: readonly string[],
  ) {
    call.baseline();
    call.platform.beforeSendHooks(call.response, () => this.close());
  }

  /** Whatever is set from now on is for this request alone. */
  close(): void {
    this.closing ??= this.call.platform.headersOf(this.call.response);
  }

  /** In a tap. */
  read(): ResponseHeaders {
    const { call, closing } = this;
    const own: OutgoingHttpHeaders = {};
    for (const [name, final] of Object.entries(call.exchange.response.getHeaders())) {
      if (name === 'content-length' || name === 'date' || this.omitted.includes(name)) continue;
      if (name !== 'content-type' && !call.isSetByRoute(name)) continue;
      const isEarly = closing && !DESCRIBES_RESPONSE.test(name);
      if (!isEarly) own[name] = final;
      else if (call.isSetByRoute(name, closing)) own[name] = closing[name];
    }
    return replayableHeaders(own);
  }
}
