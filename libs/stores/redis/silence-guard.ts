const SILENT_CALLS = 256;
const SILENT_TIME = 1000;

/**
 * Keeps calls from piling up in the client while a server is connected but silent. Once many have
 * gone unanswered for a while, only one a second is let through, until any of them ends.
 */
export class SilenceGuard {
  private unanswered = 0;
  private silentSince = 0;
  private probedAt = -Infinity;

  async run<T>(call: () => Promise<T>): Promise<T> {
    this.admit(performance.now());
    try {
      return await call();
    } finally {
      this.unanswered = 0;
    }
  }

  private admit(now: number): void {
    if (this.unanswered++ === 0) this.silentSince = now;
    if (this.unanswered <= SILENT_CALLS || now - this.silentSince < SILENT_TIME) return;
    if (now - this.probedAt < SILENT_TIME) throw new Error('Redis does not answer');
    this.probedAt = now;
  }
}
