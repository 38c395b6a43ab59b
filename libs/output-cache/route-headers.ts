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
    const headers = call.exchange.response.getHeaders();
    return replayableHeaders(headers, (name) => {
      if (name === 'content-type') return this.omitted.includes(name);
      if (name === 'content-length' || name === 'date' || this.omitted.includes(name)) return true;
      if (!call.isSetByRoute(name, headers)) return true;
      if (!closing || DESCRIBES_RESPONSE.test(name)) return false;
      headers[name] = closing[name];
      return !call.isSetByRoute(name, closing);
    });
  }
}
