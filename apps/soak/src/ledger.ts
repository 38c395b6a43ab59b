/** What was known when a read started. */
export interface Reading {
  readonly node: number;
  /** By product: the oldest revision that the read may return. */
  readonly oldest: readonly number[];
  readonly startedAt: number;
}

interface UnconfirmedWrite {
  product: number;
  revision: number;
  finishedAt: number;
}

interface NodeState {
  oldest: number[];
  /** When it was last seen to use Redis again. Nothing from an outage's start until then. */
  recoveredAt?: number;
  unconfirmed: UnconfirmedWrite[];
}

/**
 * Knows which revisions of each product a read may return.
 *
 * A finished write binds every node at once, with one exception. If the writer was cut off from
 * Redis, its eviction waits for a replay, and until then the write binds only the writer. A node
 * replays before it trusts Redis again, so the exception ends with the first hit that the writer
 * serves to a request made after both the write and the outage.
 */
export class Ledger {
  private readonly nodes: NodeState[];
  /** By product: the last revision that was sent. */
  readonly newest: number[];
  private clock = 0;
  private redisUpSince? = 0;
  excusedWrites = 0;

  constructor(nodes: number, products: number) {
    this.newest = Array<number>(products).fill(0);
    this.nodes = Array.from({ length: nodes }, () => ({
      oldest: [...this.newest],
      unconfirmed: [],
    }));
  }

  get allRecovered(): boolean {
    return this.nodes.every(({ recoveredAt }) => recoveredAt !== undefined);
  }

  outageBegins(): void {
    this.redisUpSince = undefined;
    for (const node of this.nodes) node.recoveredAt = undefined;
  }

  outageEnds(): void {
    this.redisUpSince = ++this.clock;
  }

  beginRead(node: number): Reading {
    return { node, oldest: [...this.nodes[node]!.oldest], startedAt: ++this.clock };
  }

  sawHit({ node, startedAt }: Reading): void {
    if (startedAt < (this.redisUpSince ?? Infinity)) return;
    const state = this.nodes[node]!;
    state.recoveredAt ??= ++this.clock;
    for (const write of state.unconfirmed) {
      if (write.finishedAt < startedAt) this.bind(this.nodes, write.product, write.revision);
    }
    state.unconfirmed = state.unconfirmed.filter(({ finishedAt }) => finishedAt > startedAt);
  }

  /** Gives the revision to write, and a function to call once the write is acknowledged. */
  beginWrite(node: number, product: number): { revision: number; finish: () => void } {
    const startedAt = ++this.clock;
    const revision = ++this.newest[product]!;
    const writer = this.nodes[node]!;
    const finish = (): void => {
      const reachedRedis = startedAt > (writer.recoveredAt ?? Infinity);
      this.bind(reachedRedis ? this.nodes : [writer], product, revision);
      if (reachedRedis) return;
      writer.unconfirmed.push({ product, revision, finishedAt: ++this.clock });
      this.excusedWrites += 1;
    };
    return { revision, finish };
  }

  private bind(nodes: NodeState[], product: number, revision: number): void {
    for (const { oldest } of nodes) oldest[product] = Math.max(oldest[product]!, revision);
  }
}
