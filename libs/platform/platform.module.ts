import { Global, Module } from '@nestjs/common';
import { HttpPlatform } from './http-platform.js';
import { InternalRequests } from './internal-requests.js';
import { RoutePipeline } from './route-pipeline.js';

const services = [HttpPlatform, InternalRequests, RoutePipeline];

@Global()
@Module({ providers: services, exports: services })
export class PlatformModule {
  constructor(
    private readonly platform: HttpPlatform,
    private readonly pipeline: RoutePipeline,
  ) {}

  /** The only hook that Nest calls, and awaits, between `main.ts` and registering the routes. */
  async configure(): Promise<void> {
    this.platform.attach();
    await this.pipeline.planRoutes();
  }
}
