import { setTimeout as sleep } from 'node:timers/promises';
import { startRedis } from '../../harness/redis.js';
import type { Redis } from '../../harness/redis.js';
import type { Ledger } from './ledger.js';

const OUTAGE_LENGTH = 2000;
const RECOVERY_LIMIT = 30_000;

/** Takes Redis away: by turns killed and restarted empty, or frozen and thawed with its data. */
export class Outages {
  readonly counts = { restarts: 0, freezes: 0 };

  constructor(
    private redis: Redis,
    private readonly ledger: Ledger,
  ) {}

  /** Resolves when both shops serve hits again. */
  async next(): Promise<void> {
    this.ledger.outageBegins();
    await (this.counts.restarts > this.counts.freezes ? this.freeze() : this.restart());
    this.ledger.outageEnds();

    const deadline = performance.now() + RECOVERY_LIMIT;
    while (!this.ledger.allRecovered) {
      if (performance.now() > deadline) throw new Error('Caching did not resume after an outage');
      await sleep(50);
    }
  }

  private async restart(): Promise<void> {
    await this.redis.process.stop();
    await sleep(OUTAGE_LENGTH);
    this.redis = await startRedis(this.redis.port);
    this.counts.restarts += 1;
  }

  private async freeze(): Promise<void> {
    this.redis.process.signal('SIGSTOP');
    await sleep(OUTAGE_LENGTH);
    this.redis.process.signal('SIGCONT');
    this.counts.freezes += 1;
  }
}
