import { MEGABYTE, median, megabytes } from '../../harness/figures.js';
import type { Memory } from '../../harness/memory-probe.js';

const ALLOWED_GROWTH: Memory = { retained: 5 * MEGABYTE, resident: 48 * MEGABYTE };

/** Compares the last quarter of a shop's samples with the second. The first is its warm-up. */
export function judgeMemory(shop: string, samples: Memory[]): { flat: boolean; cells: string[] }[] {
  const quarter = Math.max(1, Math.floor(samples.length / 4));
  return (['retained', 'resident'] as const).map((kind) => {
    const bytes = samples.map((sample) => sample[kind]);
    const early = median(bytes.slice(quarter, 2 * quarter));
    const late = median(bytes.slice(-quarter));
    const flat = late - early <= ALLOWED_GROWTH[kind];
    const figures = [early, late, ALLOWED_GROWTH[kind]].map(megabytes);
    return { flat, cells: [`${shop}, ${kind}`, ...figures, flat ? 'flat' : '**not flat**'] };
  });
}
