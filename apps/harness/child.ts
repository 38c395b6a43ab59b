import { spawn } from 'node:child_process';
import type { ChildProcess, SpawnOptions } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';

const KEPT_OUTPUT = 16_384;
const START_LIMIT = 90_000;

export interface Question {
  name: string;
  argument?: unknown;
}

/** A process that this one started. The end of its output is kept to explain a failure. */
export class Child {
  private static readonly running = new Set<Child>();
  private readonly process: ChildProcess;
  private readonly ended: Promise<void>;
  output = '';

  constructor(
    private readonly command: string[],
    { ipc, ...options }: SpawnOptions & { ipc?: boolean } = {},
    private readonly stopSignal: NodeJS.Signals = 'SIGKILL',
  ) {
    const [program, ...args] = command as [string, ...string[]];
    const keep = (text: Buffer | Error): void => {
      this.output = (this.output + text.toString()).slice(-KEPT_OUTPUT);
    };
    this.process = spawn(program, args, {
      ...options,
      stdio: ['ignore', 'pipe', 'pipe', ipc ? 'ipc' : 'ignore'],
    }).on('error', keep);
    this.process.stdout?.on('data', keep);
    this.process.stderr?.on('data', keep);
    Child.running.add(this);
    this.ended = new Promise((resolve) =>
      this.process.on('close', () => {
        Child.running.delete(this);
        resolve();
      }),
    );
  }

  static async stopAll(): Promise<void> {
    await Promise.all([...Child.running].map((child) => child.stop()));
  }

  get pid(): number {
    return this.process.pid!;
  }

  /** Polls until `probe` gives something. Fails as soon as the process ends. */
  async waitFor<T>(probe: () => T | Promise<T>): Promise<NonNullable<T>> {
    const deadline = performance.now() + START_LIMIT;
    while (Child.running.has(this) && performance.now() < deadline) {
      const found = await probe();
      if (found) return found;
      await sleep(25);
    }
    throw this.failure('did not start');
  }

  /** Calls what the process registered with `answer`. One question at a time. */
  ask<T>(name: string, argument?: unknown): Promise<T> {
    return new Promise((resolve, reject) => {
      void this.ended.then(() => reject(this.failure(`ended before it answered "${name}"`)));
      this.process.once('message', ({ value }: { value: T }) => resolve(value));
      this.process.send({ name, argument } satisfies Question);
    });
  }

  /** Waits for a successful end, and gives the output. */
  async finish(): Promise<string> {
    await this.ended;
    if (this.process.exitCode !== 0) throw this.failure('failed');
    return this.output;
  }

  signal(signal: NodeJS.Signals): void {
    this.process.kill(signal);
  }

  stop(): Promise<void> {
    this.signal(this.stopSignal);
    return this.ended;
  }

  private failure(what: string): Error {
    return new Error(`${this.command.join(' ')} ${what}:\n${this.output}`);
  }
}
