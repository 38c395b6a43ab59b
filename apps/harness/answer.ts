import type { Question } from './child.js';

/** The child's side of `Child.ask`. A handler that fails ends the process, which the parent sees. */
export function answer<T>(name: string, handler: (argument: T) => unknown): void {
  const reply = async (argument: T): Promise<unknown> =>
    process.send?.({ value: await handler(argument) });
  process.on('message', (question: Question) => {
    if (question.name === name) void reply(question.argument as T);
  });
}

process.on('disconnect', () => process.exit());
