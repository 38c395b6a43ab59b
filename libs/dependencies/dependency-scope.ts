import { AsyncLocalStorage } from 'node:async_hooks';
import type { Dependencies } from './dependencies.js';

/**
 * Leads from any code to the response or value that it is helping to compute. `AsyncLocalStorage`
 * slows every promise on Node 20, so it stays off until something has a dependency to report.
 */
export class DependencyScope {
  private readonly storage = new AsyncLocalStorage<Dependencies>();
  private isOn = false;
  /** Computations that began while it was off. Any of them may be the one that reports. */
  private readonly unscoped = new Set<Dependencies>();
  /** Set by a tracker that needs to know all computations that are under way. */
  filling?: Set<Dependencies>;

  get current(): Dependencies | undefined {
    return this.storage.getStore();
  }

  turnOn(): void {
    this.isOn = true;
  }

  /** Runs `work` for a computation, which lasts until its `onSettled` is called. */
  run<T>(dependencies: Dependencies, work: () => T): T {
    const open = this.isOn ? dependencies.fencedAt !== undefined && this.filling : this.unscoped;
    if (open) {
      open.add(dependencies);
      dependencies.onSettled = () =>
        void (open.delete(dependencies), this.unscoped.delete(dependencies));
    }
    return this.isOn ? this.storage.run(dependencies, work) : work();
  }

  /** The computations that the calling code may be working for: one or none, once it is on. */
  callers(): readonly Dependencies[] {
    this.isOn = true;
    const { current } = this;
    return current ? [current] : this.unscoped.size > 0 ? [...this.unscoped] : NOBODY;
  }

  /** Nest calls this on `app.close()`. */
  onApplicationShutdown(): void {
    this.storage.disable();
  }
}

const NOBODY: readonly Dependencies[] = [];
