import { AsyncResource } from 'node:async_hooks';
import { Logger } from '@nestjs/common';
import type { BodySink, RouteCall } from '../../platform/index.js';
import type { ClientWatch } from '../client-watch.js';
import type { Representation } from './representations.js';
import type { RowEncoder } from './row-encoder.js';
import type { RowSource } from './row-source.js';
import { RowWriter } from './row-writer.js';

const logger = new Logger('StreamResponse');

/** One streamed response, from its first row to the release of its source. */
export class Download {
  /** A generator runs in the async context of whoever reads it, which should be its handler's. */
  private readonly scope = new AsyncResource('StreamResponse');
  private readonly encoder: RowEncoder;
  private readonly released: Promise<void>;
  private exhausted = false;

  constructor(
    private readonly call: RouteCall,
    private readonly representation: Representation,
    private readonly source: RowSource,
    private readonly watch: ClientWatch,
  ) {
    this.encoder = representation.createEncoder();
    this.released = watch.over.then(() => this.release());
  }

  /** Reads the first row, while an error can still become a response. */
  async prepare(): Promise<void> {
    if (this.isHead || this.watch.signal.aborted) return;
    const first = await this.scope.runInAsyncScope(() => this.source.next());
    if (first.done) this.exhausted = true;
    else this.encoder.add(first.value);
  }

  send(): void {
    const { platform, response, exchange } = this.call;
    exchange.writerStopped = this.released;
    platform.open(response, exchange.response.statusCode, (sink) => {
      this.writeBody(sink).catch((error: unknown) => this.fail(error));
    });
  }

  private get isHead(): boolean {
    return this.call.exchange.request.method === 'HEAD';
  }

  private async writeBody(sink: BodySink): Promise<void> {
    this.setHeader('content-type', this.representation.contentType);
    this.setHeader('content-disposition', this.representation.disposition);
    if (this.isHead) {
      // Ending in one call would present the empty body as the whole, to be measured and hashed.
      sink.flushHeaders?.();
      return sink.end();
    }
    if (this.exhausted) return sink.end(Buffer.from(this.encoder.finish()));
    const writer = new RowWriter(this.encoder, sink, this.call.exchange.response, this.watch);
    this.exhausted = await this.scope.runInAsyncScope(() => writer.writeAll(this.source));
  }

  private setHeader(name: string, value: string | undefined): void {
    if (value === undefined || this.call.isSetByRoute(name)) return;
    this.call.exchange.response.setHeader(name, value);
  }

  /** Ending the response would pass the part off as the whole. */
  private fail(error: unknown): void {
    if (this.watch.signal.aborted) return;
    this.log('The stream failed after it had begun', error);
    // Without an error, HTTP/2 would reset the stream with NO_ERROR.
    this.call.exchange.response.destroy(new Error('The stream failed', { cause: error }));
    this.watch.abort();
  }

  private async release(): Promise<void> {
    if (this.exhausted) return;
    try {
      await this.scope.runInAsyncScope(() => this.source.close());
    } catch (error) {
      this.log('The source failed to close', error);
    }
  }

  private log(what: string, error: unknown): void {
    logger.error(`${this.call.route.where}: ${what}: ${String(error)}`, (error as Error)?.stack);
  }
}
