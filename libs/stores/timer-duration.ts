import { MAX_TIMER_DELAY, is, parseDuration } from '../options/index.js';
import type { Rule } from '../options/index.js';

/** A duration that a timer can wait for. */
export const timerDuration: Rule = is.rule("a duration from '1ms' to '24d'", (value) => {
  const milliseconds = parseDuration(value) ?? 0;
  return milliseconds >= 1 && milliseconds <= MAX_TIMER_DELAY;
});
