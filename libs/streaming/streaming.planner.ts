import { Inject, Injectable } from '@nestjs/common';
import { checkOptions } from '../options/index.js';
import { HttpPlatform, RoutePipeline, optionsOn } from '../platform/index.js';
import type { Route, Stage } from '../platform/index.js';
import { STREAM_RESPONSE } from './download/stream-response.decorator.js';
import { streamResponseSchema } from './download/stream-response.options.js';
import type { StreamResponseOptions } from './download/stream-response.options.js';
import { StreamResponseStage } from './download/stream-response.stage.js';
import { bodyStreamsOf } from './upload/body-stream.decorator.js';
import { toUploadSettings } from './upload/body-stream.options.js';

/** Checks and prepares each streaming route at start-up. */
@Injectable()
export class StreamingPlanner {
  constructor(
    @Inject(RoutePipeline) pipeline: RoutePipeline,
    @Inject(HttpPlatform) private readonly platform: HttpPlatform,
  ) {
    pipeline.register('streaming', (route) => {
      this.planUpload(route);
      return this.planDownload(route);
    });
  }

  private planUpload(route: Route): void {
    for (const options of bodyStreamsOf(route)) {
      toUploadSettings(options, `@BodyStream on ${route.where}`);
      this.platform.leaveBodyUnparsed(route);
    }
  }

  private planDownload(route: Route): Stage | undefined {
    const [, options] = optionsOn<StreamResponseOptions>(route, STREAM_RESPONSE);
    if (options === undefined) return undefined;
    const where = `@StreamResponse on ${route.where}`;
    checkOptions(streamResponseSchema, options, where);
    if (route.endsWith === 'reply') return new StreamResponseStage(options);
    throw new Error(
      `${where}: it sends the response itself, so it cannot be combined with @Render, ` +
        '@Redirect, @Sse, @Next, or @Res without passthrough',
    );
  }
}
