import { HttpException } from '@nestjs/common';
import { hashTagOfStream, isSuccess, parseHttpDate } from '../http/index.js';
import type { Validators } from '../http/index.js';
import type { InternalRequests, RouteCall } from '../platform/index.js';
import { isExpressTag } from '../stored-responses/index.js';

/** What GET on the same URL gives this caller now, past every cache. Nothing if it is missing. */
export async function probe(
  requests: InternalRequests,
  call: RouteCall,
): Promise<Validators | undefined> {
  const response = await requests.prepareGet(call.exchange)({ readsCurrentState: true });
  const { statusCode: status = 500, headers } = response;
  const hasTag = headers.etag !== undefined && !isExpressTag(headers.etag);
  if (isSuccess(status)) {
    const etag = hasTag ? headers.etag : await hashTagOfStream(response);
    response.destroy();
    return { etag, lastModified: parseHttpDate(headers['last-modified']) };
  }
  response.destroy();
  if (status < 400 || status === 404 || status === 410) return undefined;
  const message = `The preconditions cannot be checked: GET on this URL answers ${status}`;
  throw new HttpException(message, status);
}
