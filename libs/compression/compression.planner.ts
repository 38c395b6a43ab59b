import { Injectable } from '@nestjs/common';
import { HttpPlatform, RoutePipeline, optionsOn } from '../platform/index.js';
import type { Stage } from '../platform/index.js';
import { ContentEncoder, leaveUncompressed } from './content-encoder.js';
import { NO_COMPRESSION } from './no-compression.decorator.js';

const OPT_OUT: Stage = {
  policy: { compression: false },
  run(call, next) {
    leaveUncompressed(call.exchange);
    return next();
  },
};

@Injectable()
export class CompressionPlanner {
  constructor(pipeline: RoutePipeline, platform: HttpPlatform, encoder: ContentEncoder) {
    // Ahead of the routes, so that static files and error pages are covered too.
    if (encoder.enabled) platform.onEveryRequest((exchange) => encoder.attach(exchange));
    pipeline.register('compression', (route) =>
      optionsOn(route, NO_COMPRESSION).some(Boolean) ? OPT_OUT : undefined,
    );
  }
}
