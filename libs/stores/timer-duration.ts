import { MAX_TIMER_DELAY, is, parseDuration } from '../options/index.js';
import type { Rule } from '../options/index.js';

/** A duration that a timer can wait for. */
export const timerDuration: Rule = is.rule(
  "a duration from 1 ms to 24 days, such as 0.25 or '250ms'",
  (value) => {
    const milliseconds = parseDuration(value) ?? 0;
    return milliseconds >= 1 && milliseconds <= MAX_TIMER_DELAY;
  },
);
