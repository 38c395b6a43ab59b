import { Inject, Injectable } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { bodyStreamsOf } from '../common/index.js';
import { checkOptions } from '../options/index.js';
import {
  HttpPlatform,
  RoutePipeline,
  optionsOn,
  type Route,
  type Stage,
} from '../platform/index.js';
import { STREAM_RESPONSE } from './download/stream-response.decorator.js';
import {
  streamResponseSchema,
  type StreamResponseOptions,
} from './download/stream-response.options.js';
import { StreamResponseStage } from './download/stream-response.stage.js';
import { toUploadSettings, type BodyStreamOptions } from './upload/body-stream.options.js';

/** Checks and prepares each streaming route at start-up. */
@Injectable()
export class StreamingPlanner {
  constructor(
    @Inject(RoutePipeline) pipeline: RoutePipeline,
    @Inject(HttpPlatform) private readonly platform: HttpPlatform,
    @Inject(ModulesContainer) modules: ModulesContainer,
  ) {
    const takesRows = [...modules.values()]
      .flatMap(({ controllers }) => [...controllers.values()])
      .some(
        ({ metatype }) =>
          metatype && bodyStreamsOf<BodyStreamOptions>(metatype).some(({ as }) => as === 'rows'),
      );
    if (takesRows) platform.precedeBodyParsers();
    pipeline.register('streaming', (route) => {
      this.planUpload(route, pipeline);
      return this.planDownload(route);
    });
  }

  private planUpload(route: Route, pipeline: RoutePipeline): void {
    for (const options of bodyStreamsOf<BodyStreamOptions>(route.controller, route.handler)) {
      toUploadSettings(options, `@BodyStream on ${route.where}`);
      pipeline.beforeStart(() => this.platform.leaveBodyUnparsed(route, options.as === 'rows'));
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
