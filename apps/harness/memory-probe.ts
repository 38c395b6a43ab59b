// Loaded into a process that was started with --expose-gc.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { answer } from './answer.js';

export interface Memory {
  /** Heap and buffers that survive garbage collection. */
  retained: number;
  resident: number;
}

answer('memory', async (): Promise<Memory> => {
  // The first pass finds dead buffers, and only the second sees them freed.
  gc!();
  await nextTurn();
  gc!();
  const { heapUsed, external, rss } = process.memoryUsage();
  return { retained: heapUsed + external, resident: rss };
});
