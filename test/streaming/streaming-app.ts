import { Controller, Get } from '@nestjs/common';
import { RequestSignal, StreamResponse, StreamingModule } from 'nestjs-output-cache/streaming';
import type { StreamResponseOptions } from 'nestjs-output-cache/streaming';
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { startApp } from '../support/app.js';
import type { Adapter, AppSpec } from '../support/app.js';
import { until } from '../support/timing.js';

export const NDJSON = { accept: 'application/x-ndjson' };
export const CSV = { accept: 'text/csv' };

interface Route extends AppSpec {
  options?: StreamResponseOptions;
  /** Written above and below `@StreamResponse`. */
  above?: MethodDecorator[];
  below?: MethodDecorator[];
  onClass?: ClassDecorator[];
}

const all =
  (decorators: any[] = []) =>
  (target: any, key?: any, descriptor?: any): any =>
    Reflect.decorate(decorators, target, key, descriptor);

/** Serves what `handler` returns at `/`. */
export function streamFrom(
  adapter: Adapter,
  handler: (signal: AbortSignal) => unknown,
  { options, above, below, onClass, ...spec }: Route = {},
) {
  @Controller()
  @all(onClass)
  class Rows {
    @Get()
    @all(above)
    @StreamResponse({ formats: ['json', 'ndjson', 'csv'], ...options })
    @all(below)
    rows(@RequestSignal() signal: AbortSignal) {
      return handler(signal);
    }
  }
  return startApp(adapter, { imports: [StreamingModule], controllers: [Rows], ...spec });
}

/** Rows that do not compress and never end. */
export function endlessSource() {
  const state = { produced: 0, released: false, signal: undefined as AbortSignal | undefined };
  async function* rows(signal: AbortSignal) {
    state.signal = signal;
    try {
      for (;;) yield { id: state.produced++, noise: randomBytes(3000).toString('base64') };
    } finally {
      state.released = true;
    }
  }
  const paused = () =>
    until(async () => {
      const before = state.produced;
      await sleep(60);
      return state.produced === before;
    });
  return { state, rows, paused };
}
