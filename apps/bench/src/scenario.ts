import { Child } from '../../harness/child.js';

export interface Settings {
  /** Replaces each scenario's own number of rounds. */
  rounds?: number;
  /** The length of one timed run. */
  seconds: number;
  /** Multiplies the numbers of rows, URLs and uploaded bytes. */
  scale: number;
}

/** Measures one thing and gives its section of the report. It throws if an answer was wrong. */
export type Scenario = (settings: Settings) => Promise<string>;

/** Ends the scenario's processes with it, so that they take no time from the next one. */
export const scenario =
  (measure: Scenario): Scenario =>
  (settings) =>
    measure(settings).finally(() => Child.stopAll());

/**
 * Runs every contender once a round, in an order that reverses each time, so that a machine that
 * speeds up or slows down favours none. Gives each contender's samples.
 */
export async function interleave<T>(runs: (() => Promise<T>)[], rounds: number): Promise<T[][]> {
  const contenders = runs.map((run) => ({ run, samples: [] as T[] }));
  for (let round = 0; round < rounds; round++) {
    for (const { run, samples } of round % 2 ? contenders.toReversed() : contenders) {
      samples.push(await run());
    }
  }
  return contenders.map(({ samples }) => samples);
}
