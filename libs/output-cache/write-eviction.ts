import { Logger } from '@nestjs/common';
import { share } from 'rxjs';
import { messageOf } from '../engine/index.js';
import type { CacheEvictionService } from '../engine/index.js';
import { andThen } from '../options/index.js';
import { holdUntil, tapResponse } from '../platform/index.js';
import type { BodySink, Outgoing, RouteCall, StageResult } from '../platform/index.js';

const logger = new Logger('EvictCache');

/**
 * Evicts for one write as its response is about to leave, and not as its handler returns: an outer
 * interceptor may commit the transaction in between.
 */
export class WriteEviction {
  private handler: 'running' | 'succeeded' | 'failed' = 'running';
  /** `overtaken`: an error has left while the handler still runs, as a timeout's does. */
  private response: 'open' | 'streaming' | 'overtaken' | 'done' = 'open';

  constructor(
    private readonly eviction: CacheEvictionService,
    private readonly call: RouteCall,
    private readonly tags: readonly string[],
  ) {}

  run(next: () => StageResult): StageResult {
    const { call } = this;
    tapResponse(call.exchange.response, (outgoing) => this.onHead(outgoing));
    const watched = call.watch(next(), {
      onValue: () => this.onValue(),
      onError: () => (this.handler = 'failed'),
      onDeserted: () => this.onDeserted(),
    });
    if (call.route.endsWith === 'events') return watched;
    // An interceptor that gives up unsubscribes, but the write goes on and must be seen to end.
    return andThen(watched, (values) => values.pipe(share({ resetOnRefCountZero: false })));
  }

  private onValue(): void {
    const { statusCode } = this.call.exchange.response;
    this.handler = statusCode < 400 || this.response === 'overtaken' ? 'succeeded' : 'failed';
  }

  private onHead(outgoing: Outgoing): BodySink | undefined {
    const { response } = this.call.exchange;
    const answersItself = this.call.route.endsWith === 'handler';
    // The write has happened even if its result then fails to serialize.
    const wrote = this.handler === 'succeeded' && !answersItself;
    if (response.statusCode >= 400 && !wrote) {
      this.response = this.handler === 'running' && !answersItself ? 'overtaken' : 'done';
      return undefined;
    }
    this.response = outgoing.whole ? 'done' : 'streaming';
    const rest = outgoing.whole ? undefined : this.evictingAtEnd(outgoing);
    return holdUntil(
      response,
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
        this.response = 'done';
        this.evict()
          .then(() => outgoing.end(chunk))
          .catch((error: Error) => this.call.exchange.response.destroy(error));
      },
    };
  }

  private onDeserted(): void {
    const { response, handler } = this;
    if (response === 'streaming' || (response !== 'done' && handler !== 'failed'))
      void this.evict();
  }

  /** The write is committed, so its client gets the answer whatever happens here. */
  private async evict(): Promise<void> {
    try {
      await this.eviction.evictByTag(...this.tags);
    } catch (error) {
      const { where } = this.call.route;
      logger.error(`${where} succeeded, but its eviction failed: ${messageOf(error)}`);
    }
  }
}
