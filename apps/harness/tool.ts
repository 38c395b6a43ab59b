import { Child } from './child.js';

/** Runs a command-line tool, and leaves none of its processes behind however it ends. */
export async function runTool(main: () => Promise<boolean>): Promise<never> {
  const leave = (code: number): Promise<never> => Child.stopAll().then(() => process.exit(code));
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void leave(130));
  const fail = (error: unknown): Promise<never> => {
    console.error(error instanceof Error ? error.message : error);
    return leave(1);
  };
  process.once('uncaughtException', (error) => void fail(error.stack));
  return main().then((passed) => leave(passed ? 0 : 1), fail);
}

export function positiveNumber(flag: string, text: string, { whole = false } = {}): number {
  const value = Number(text);
  if (value > 0 && (whole ? Number.isInteger(value) : Number.isFinite(value))) return value;
  throw new Error(`--${flag} takes a positive ${whole ? 'whole ' : ''}number, not "${text}"`);
}
