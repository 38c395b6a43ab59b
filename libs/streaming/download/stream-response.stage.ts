import { HttpException } from '@nestjs/common';
import { lastValueFrom, of } from 'rxjs';
import type { Observable } from 'rxjs';
import { addVary, tapResponse } from '../../platform/index.js';
import type { RouteCall, Stage, StageResult } from '../../platform/index.js';
import { ClientWatch } from '../client-watch.js';
import { Download } from './download.js';
import { receiveResult } from './hand-over.js';
import { Representations } from './representations.js';
import { rowSerializersOf } from './row-serializers.js';
import { transformed } from './row-source.js';
import { RowsStandIn, rowsBypass } from './rows-stand-in.js';
import type { StreamResponseOptions } from './stream-response.options.js';
import { toRowSource } from './to-row-source.js';

/** nginx's status for a request that its client closed. Nobody receives it. */
const CLIENT_CLOSED = 499;

export class StreamResponseStage implements Stage {
  private readonly representations: Representations;

  constructor(readonly policy: StreamResponseOptions) {
    this.representations = new Representations(policy);
  }

  async run(call: RouteCall, next: () => StageResult): Promise<Observable<unknown>> {
    const { exchange, request, route } = call;
    call.baseline();
    tapResponse(exchange.response, () => void addVary(exchange.response, 'Accept'));
    const representation = this.representations.choose(request.headers.accept);
    const { opaqueHook } = call.platform.jsonRulesOf(call.response);
    if (opaqueHook && !this.policy.serialize) throw rowsBypass(route.where, opaqueHook);
    const watch = ClientWatch.of(exchange);
    const { serialize } = this.policy;
    const standIn = new RowsStandIn(route.where, serialize !== undefined);
    let download: Download | undefined;
    receiveResult(request, (result) => {
      const transforms = [serialize ?? [], rowSerializersOf(call)].flat();
      const source = transformed(toRowSource(result, route.where), transforms);
      download = new Download(call, representation, source, watch);
      call.standIn = standIn;
      return standIn.rows;
    });
    try {
      const result = await lastValueFrom(await next());
      // An inner interceptor has answered in the handler's place.
      if (!download || call.standIn !== standIn) return of(result);
      await download.prepare();
      watch.signal.throwIfAborted();
    } catch (cause) {
      call.standIn = undefined;
      // What a source throws on being stopped is no fault of the application's.
      if (!watch.signal.aborted) throw cause;
      throw new HttpException('Client Closed Request', CLIENT_CLOSED, { cause });
    }
    call.pendingReply = () => download?.send();
    return of(standIn.rows);
  }
}
