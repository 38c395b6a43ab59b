import { Module } from '@nestjs/common';
import { PlatformModule } from '../platform/index.js';
import { StreamingPlanner } from './streaming.planner.js';

/** Makes `@StreamResponse`, `@RequestSignal` and `@BodyStream` work. `CacheModule` includes it. */
@Module({ imports: [PlatformModule], providers: [StreamingPlanner] })
export class StreamingModule {}
