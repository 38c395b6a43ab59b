import { fork } from 'node:child_process';
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildApp } from '../support/built-app.js';
import { send } from '../support/http-client.js';
import { describeWithRedis, useRedis } from '../support/redis-server.js';
import { until } from '../support/timing.js';

const PRODUCTS = ['a', 'b', 'c'];

interface AppNode {
  child: ChildProcess;
  port: number;
}

/** Reads and writes on every node without pause, and notes each reply that breaks a promise. */
class Traffic {
  readonly faults: string[] = [];
  private progress = this.noProgress();
  private running = true;
  private readonly loops: Promise<unknown>[];

  constructor(private readonly nodes: AppNode[]) {
    this.loops = PRODUCTS.flatMap((id) => {
      // For each node, the oldest version that a read starting now may get from it.
      const floors = nodes.map(() => 0);
      return [
        this.repeat((round) => this.write(id, round + 1, floors)),
        ...nodes.map((_node, index) => this.repeat(() => this.read(id, index, floors[index]!))),
      ];
    });
  }

  /** Resolves once every node has served hits and confirmed evictions. */
  caching() {
    return this.untilEachNode(({ hits, confirmed }) => hits >= 10 && confirmed >= 5);
  }

  /** Resolves once every node has served reads and taken writes without the store. */
  failingOpen() {
    return this.untilEachNode(({ misses, unconfirmed }) => misses >= 10 && unconfirmed >= 2);
  }

  async stop() {
    this.running = false;
    await Promise.all(this.loops);
  }

  private untilEachNode(condition: (counts: (typeof this.progress)[number]) => boolean) {
    this.progress = this.noProgress();
    return until(() => this.faults.length > 0 || this.progress.every(condition), 60_000);
  }

  private noProgress() {
    return [0, 1, 2].map(() => ({ hits: 0, misses: 0, confirmed: 0, unconfirmed: 0 }));
  }

  private async repeat(step: (round: number) => Promise<void>) {
    for (let round = 0; this.running; round++) {
      await step(round).catch((error) => this.faults.push(String(error)));
    }
  }

  private async read(id: string, node: number, floor: number) {
    const reply = await this.request(node, id);
    this.progress[node]![reply.hit ? 'hits' : 'misses']++;
    if (reply.json().id !== id || !(reply.json().version >= floor)) {
      throw new Error(`Node ${node} sent ${reply.text} for ${id} after evicting for ${floor}`);
    }
  }

  private async write(id: string, version: number, floors: number[]) {
    const node = version % this.nodes.length;
    const { confirmed } = (await this.request(node, id, { version })).json();
    this.progress[node]![confirmed ? 'confirmed' : 'unconfirmed']++;
    // An eviction that failed still binds the node that tried it.
    if (confirmed) floors.fill(version);
    else floors[node] = version;
    // Every other version stays long enough to be cached; the rest race with their handlers.
    if (version % 2) await this.read(id, node, version);
  }

  private async request(node: number, id: string, json?: object) {
    const method = json ? 'PUT' : 'GET';
    const reply = await send(this.nodes[node]!.port, `/products/${id}`, { method, json });
    if (reply.status !== 200) throw new Error(`${method} gave ${reply.status}: ${reply.text}`);
    return reply;
  }
}

describeWithRedis('three processes on one Redis', () => {
  const redis = useRedis();
  const children: ChildProcess[] = [];
  let database: string;
  let built: ReturnType<typeof buildApp>;
  let nodes: AppNode[];

  async function startNode(consistency = 'strict'): Promise<AppNode> {
    const child = fork(built.main, [redis().url, database, consistency], { execArgv: [] });
    children.push(child);
    const [port] = await once(child, 'message');
    return { child, port };
  }

  beforeAll(async () => {
    database = mkdtempSync(join(tmpdir(), 'products-'));
    for (const id of PRODUCTS) writeFileSync(join(database, id), '0');
    built = buildApp('test/multi-node/node-app');
    nodes = await Promise.all([startNode(), startNode(), startNode()]);
  }, 90_000);

  afterAll(() => {
    for (const child of children) child.kill('SIGKILL');
    built.remove();
    rmSync(database, { recursive: true });
  });

  it('fail no request and serve nothing evicted while Redis is killed, frozen and restarted', async () => {
    const traffic = new Traffic(nodes);
    try {
      await traffic.caching();
      await redis().kill();
      await traffic.failingOpen();
      await redis().restart();
      await traffic.caching();

      await redis().call('SAVE');
      redis().freeze();
      await traffic.failingOpen();
      redis().thaw();
      await traffic.caching();

      // It comes back with the snapshot, whose entries have all been evicted since.
      await redis().restart();
      await traffic.caching();
    } finally {
      redis().thaw();
      await traffic.stop();
    }
    expect(traffic.faults.slice(0, 5)).toEqual([]);
  }, 180_000);

  it('hand a lock on when the process that holds it dies', async () => {
    const [dying, heir] = nodes as [AppNode, AppNode];
    const lost = send(dying.port, '/report').catch(() => 'lost');
    await once(dying.child, 'message');
    const reply = send(heir.port, '/report');
    heir.child.once('message', () => heir.child.send('finish'));
    dying.child.kill('SIGKILL');
    expect((await reply).json()).toEqual({ by: heir.child.pid });
    expect(await lost).toBe('lost');
  });

  it('exit by themselves after app.close(), also while Redis is down', async () => {
    const subscribing = await startNode('eventual');
    await send(subscribing.port, '/products/a');
    const exitCodeOf = async ({ child }: AppNode) => {
      child.disconnect();
      return (await once(child, 'exit'))[0];
    };
    expect(await exitCodeOf(nodes[2]!)).toBe(0);
    await redis().kill();
    expect(await exitCodeOf(subscribing)).toBe(0);
  }, 60_000);
});
