import { Logger } from '@nestjs/common';
import { from, mergeAll, share } from 'rxjs';
import { andThen, isPromise } from '../common/index.js';
import { messageOf } from '../engine/index.js';
import { holdUntil, tapResponse } from '../platform/index.js';
import type { BodySink, Outgoing, RouteCall, StageResult } from '../platform/index.js';
import type { CacheEvictionService } from './cache-eviction.service.js';
import type { WriteTags } from './write-tags.js';

const logger = new Logger('EvictCache');
const TIMEOUT_STATUSES = [408, 503, 504];

/**
 * Evicts for one write as its response is about to leave, and not as its handler returns: an outer
 * interceptor may commit the transaction in between. Where the response does not settle the matter,
 * it evicts once both the handler and the connection are over. One eviction too many costs a miss.
 */
export class WriteEviction {
  private handler: 'running' | 'succeeded' | 'failed' = 'running';
  private isSettled = false;
  /** How many tags the latest eviction had. */
  private evicted?: number;

  constructor(
    private readonly eviction: CacheEvictionService,
    private readonly call: RouteCall,
    private readonly tags: WriteTags,
  ) {}

  run(next: () => StageResult): StageResult {
    const { call } = this;
    const { response } = call.exchange;
    tapResponse(response, (outgoing) => this.onHead(outgoing));
    const result = next();
    const watched = call.watch(isPromise(result) ? from(result).pipe(mergeAll()) : result, {
      onValue: (value) => this.onResult(value),
      onError: () => (this.handler = 'failed'),
      onDeserted: () => void ((this.isSettled && !this.hasLateTags) || this.evict()),
    });
    if (call.route.endsWith === 'events') return watched;
    // An interceptor that gives up unsubscribes, but the write goes on and must be seen to end.
    return andThen(watched, (values) => values.pipe(share({ resetOnRefCountZero: false })));
  }

  /** A handler that answers by itself may name tags after its response has left. */
  private get hasLateTags(): boolean {
    return this.evicted !== undefined && this.tags.all.length > this.evicted;
  }

  private onResult(result: unknown): void {
    const { exchange, route, handlerResult } = this.call;
    this.handler = exchange.response.statusCode < 400 ? 'succeeded' : 'failed';
    if (this.handler === 'failed') return;
    // An interceptor further in may have put the handler's result in an envelope.
    for (const error of this.tags.addResults(new Set([handlerResult ?? result, result]))) {
      const failure = `its tag function failed, so those tags were not evicted: ${messageOf(error)}`;
      logger.error(`${route.where} succeeded, but ${failure}`);
    }
  }

  private onHead(outgoing: Outgoing): BodySink | undefined {
    const { exchange, route } = this.call;
    const { statusCode } = exchange.response;
    const answersItself = route.endsWith === 'handler';
    // The write has happened even if its result then fails to serialize.
    const wrote = this.handler === 'succeeded' && !answersItself;
    if (statusCode >= 400 && !wrote) {
      const isFromOutside = !answersItself || TIMEOUT_STATUSES.includes(statusCode);
      this.isSettled = !exchange.isClosed && !(this.handler === 'running' && isFromOutside);
      return undefined;
    }
    this.isSettled = outgoing.whole !== undefined;
    const rest = this.isSettled ? undefined : this.evictingAtEnd(outgoing);
    return holdUntil(
      exchange.response,
      outgoing,
      this.evict().then(() => rest),
    );
  }

  /** A handler that streams its progress is still writing after its head has left. */
  private evictingAtEnd(outgoing: Outgoing): BodySink {
    return {
      write: (chunk, done) => outgoing.write(chunk, done),
      flushHeaders: () => outgoing.flushHeaders(),
      end: (chunk) => {
        this.isSettled = this.handler !== 'running';
        this.evict()
          .then(() => outgoing.end(chunk))
          .catch((error: Error) => this.call.exchange.response.destroy(error));
      },
    };
  }

  /** The write is committed, so its client gets the answer whatever happens here. */
  private async evict(): Promise<void> {
    try {
      const tags = this.tags.all;
      this.evicted = tags.length;
      await this.eviction.evictByTag(...tags);
    } catch (error) {
      const { where } = this.call.route;
      logger.error(`${where} succeeded, but its eviction failed: ${messageOf(error)}`);
    }
  }
}
