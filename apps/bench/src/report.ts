import { count, markdownTable, median, quantile } from '../../harness/figures.js';

/** A ratio of two contenders, by their labels, and the bound that it should keep. */
export interface Ratio {
  of: string;
  to: string;
  atLeast?: number;
  atMost?: number;
}

export interface Comparison {
  title: string;
  unit: string;
  /** One sample a round, by label. */
  samples: Map<string, number[]>;
  ratios: Ratio[];
  /** One more column. */
  extra?: { head: string; cells: string[] };
}

let missed = 0;

export const missedTargets = (): number => missed;

export function verdict(met: boolean): string {
  if (!met) missed += 1;
  return met ? 'met' : '**missed**';
}

export const section = (title: string, ...parts: string[]): string =>
  [`### ${title}`, ...parts].join('\n\n');

const times = (ratio: number): string => `${ratio.toFixed(ratio < 2 ? 3 : 1)}x`;

function ratioRow({ of, to, atLeast, atMost }: Ratio, samples: Comparison['samples']): string[][] {
  const [ours, theirs] = [samples.get(of), samples.get(to)];
  // One of them is a program that is not installed.
  if (!ours || !theirs) return [];
  const rounds = ours.map((sample, round) => sample / theirs[round]!);
  const ratio = median(rounds);
  const middleHalf = `${times(quantile(rounds, 0.25))} to ${times(quantile(rounds, 0.75))}`;
  const judged =
    atLeast !== undefined
      ? [`at least ${atLeast}x`, verdict(ratio >= atLeast)]
      : atMost !== undefined
        ? [`at most ${atMost}x`, verdict(ratio <= atMost)]
        : ['', ''];
  return [[`${of} ÷ ${to}`, times(ratio), middleHalf, ...judged]];
}

export function formatComparison({ title, unit, samples, ratios, extra }: Comparison): string {
  const figures = [...samples].map(([label, values], index) => [
    label,
    count(median(values)),
    `${count(Math.min(...values))} to ${count(Math.max(...values))}`,
    String(values.length),
    ...(extra ? [extra.cells[index]!] : []),
  ]);
  return section(
    title,
    markdownTable(['Contender', unit, 'Range', 'Rounds', ...(extra ? [extra.head] : [])], figures),
    markdownTable(
      ['Comparison', 'Ratio', 'Middle half', 'Target', 'Result'],
      ratios.flatMap((ratio) => ratioRow(ratio, samples)),
    ),
  );
}
