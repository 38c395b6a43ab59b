import { Redis } from 'ioredis';
import { spawn } from 'node:child_process';
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describeWith, findProgram, freePort } from './requirements.js';
import { until } from './timing.js';

export const describeWithRedis = describeWith('redis-server', 'redis-server');

/** A `redis-server` process of the test's own, on a loopback port. Call `stop` when done. */
export class RedisServer {
  readonly host = '127.0.0.1';
  private readonly folder = mkdtempSync(join(tmpdir(), 'redis-'));
  private process?: ChildProcess;

  private constructor(
    readonly port: number,
    settings: string[],
    private readonly flags: string[],
  ) {
    const base = [`port ${port}`, `bind ${this.host}`, 'save ""', 'repl-diskless-sync-delay 0'];
    writeFileSync(join(this.folder, 'redis.conf'), [...base, ...settings].join('\n'));
  }

  /** `settings` are lines of redis.conf. */
  static async start(settings: string[] = [], flags: string[] = []) {
    const server = new RedisServer(await freePort(), settings, flags);
    await server.restart();
    return server;
  }

  get url() {
    return `redis://${this.host}:${this.port}`;
  }

  get address() {
    return { host: this.host, port: this.port };
  }

  /** Runs one command on a connection of its own. */
  async call(command: string, ...args: (string | number | Buffer)[]): Promise<any> {
    const client = new Redis({ ...this.address, retryStrategy: null, enableReadyCheck: false });
    client.on('error', () => undefined);
    try {
      return await client.call(command, ...args);
    } finally {
      if (client.status !== 'end') client.disconnect();
    }
  }

  /** Starts it on the same port, killing it first if it runs. It is empty unless it ran `SAVE`. */
  async restart() {
    await this.kill();
    this.process = spawn(
      process.env.REDIS_SERVER ?? findProgram('redis-server')!,
      ['./redis.conf', ...this.flags],
      {
        cwd: this.folder,
        stdio: 'ignore',
      },
    );
    await until(() => this.call('PING').catch(() => false));
  }

  async kill() {
    const running = this.process;
    if (!running || running.exitCode !== null || running.signalCode !== null) return;
    running.kill('SIGKILL');
    await once(running, 'exit');
  }

  /** It accepts connections and answers nothing, until `thaw`. */
  freeze() {
    this.process?.kill('SIGSTOP');
  }

  thaw() {
    this.process?.kill('SIGCONT');
  }

  async stop() {
    await this.kill();
    rmSync(this.folder, { recursive: true, force: true });
  }
}

/** Call inside `describe`. Gives the server that runs for the length of that block. */
export function useRedis(settings?: string[]) {
  let server: RedisServer;
  beforeAll(async () => {
    server = await RedisServer.start(settings);
  });
  afterAll(() => server.stop());
  return () => server;
}

/** Masters that share the slots evenly, and `spares` that have none yet. */
export async function startCluster({ masters = 3, spares = 0, settings = [] as string[] } = {}) {
  const nodes: RedisServer[] = [];
  const firstSlotOf = (master: number) => Math.round((master * 16384) / masters);
  for (let at = 0; at < masters + spares; at++) {
    const busPort = await freePort();
    const node = await RedisServer.start([
      'cluster-enabled yes',
      `cluster-port ${busPort}`,
      'cluster-announce-ip 127.0.0.1',
      ...settings,
    ]);
    if (at < masters)
      await node.call('CLUSTER', 'ADDSLOTSRANGE', firstSlotOf(at), firstSlotOf(at + 1) - 1);
    for (const other of nodes) await other.call('CLUSTER', 'MEET', node.host, node.port, busPort);
    nodes.push(node);
  }
  for (const node of nodes) {
    await until(async () => (await node.call('CLUSTER', 'INFO')).includes('cluster_state:ok'));
  }
  return { nodes, stop: () => Promise.all(nodes.map((node) => node.stop())) };
}

/** A master, its replica, and one Sentinel that promotes the replica when the master dies. */
export async function startSentinel() {
  const name = 'cache';
  const master = await RedisServer.start();
  const replica = await RedisServer.start([`replicaof ${master.host} ${master.port}`]);
  await until(async () => (await master.call('INFO', 'replication')).includes('state=online'));
  const sentinel = await RedisServer.start(
    [
      `sentinel monitor ${name} ${master.host} ${master.port} 1`,
      `sentinel failover-timeout ${name} 3000`,
    ],
    ['--sentinel'],
  );
  await until(async () =>
    (await sentinel.call('SENTINEL', 'REPLICAS', name)).flat().includes('ok'),
  );
  return {
    master,
    replica,
    /** For `new Redis(options)`. */
    options: { name, sentinels: [sentinel.address] },
    /** Sentinel is patient until now, so that a busy machine causes no failover of its own. */
    async killMaster() {
      await master.kill();
      await sentinel.call('SENTINEL', 'SET', name, 'down-after-milliseconds', 1000);
    },
    stop: () => Promise.all([master, replica, sentinel].map((server) => server.stop())),
  };
}
