import type { EventEmitter } from 'node:events';
import type { Cluster } from 'ioredis';
import { SCRIPTS } from './lua/scripts.js';
import type { Script } from './lua/scripts.js';
import { connectTo, whyNotReady } from './own-clients.js';
import type { Client } from './redis-options.js';

export type Argument = string | number | Buffer;
type ScriptMethods = Record<
  string,
  (count: number, keys: string[], args: Argument[]) => Promise<unknown>
>;

const DIAGNOSIS_INTERVAL = 5000;

const CONNECTING = new Set(['wait', 'connecting', 'connect']);

/** Runs scripts on a client. While it is disconnected they are rejected, never queued. */
export class Link {
  /** Resolves once the client exists, connected or not. */
  readonly created: Promise<Client>;
  private client: Client | undefined;
  private connecting: Promise<void> | undefined;
  private stopWaiting: (() => void) | undefined;
  private lastError: Error | undefined;
  private closed = false;
  private diagnosedAt = -Infinity;
  private diagnosis?: Promise<Error | undefined>;

  constructor(
    private readonly server: string | Client,
    private readonly timeout: number,
  ) {
    this.created =
      typeof server === 'string' ? this.connect(server) : Promise.resolve(this.adopt(server));
  }

  /** Strings in the reply are buffers. */
  async run(script: Script, keys: string[], args: Argument[]): Promise<unknown> {
    const client = this.client ?? (await this.created);
    if (!this.closed && CONNECTING.has(client.status)) await this.attemptEnded(client);
    if (this.closed) throw new Error('The Redis store is closed');
    if (client.status !== 'ready') {
      if (client.isCluster) await this.diagnose(client as Cluster);
      throw this.disconnected();
    }
    try {
      return await (client as unknown as ScriptMethods)[`${script.command}Buffer`]!(
        keys.length,
        keys,
        args,
      );
    } catch (error) {
      // ioredis blames its retry limit for a lost connection.
      throw (error as Error).name === 'MaxRetriesPerRequestError' ? this.disconnected() : error;
    }
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    this.stopWaiting?.();
    if (typeof this.server !== 'string') return;
    (await this.created.catch(() => undefined))?.disconnect();
  }

  private async connect(url: string): Promise<Client> {
    const client = await connectTo(url, this.timeout);
    client.on('error', (error) => (this.lastError = error));
    client.on('ready', () => (this.lastError = undefined));
    return this.adopt(client);
  }

  private adopt(client: Client): Client {
    for (const { command, lua } of Object.values(SCRIPTS)) {
      client.defineCommand(command, { lua });
    }
    return (this.client = client);
  }

  /** A Cluster client keeps to itself why it is not ready, so one node is asked now and then. */
  private async diagnose(cluster: Cluster): Promise<void> {
    if (performance.now() - this.diagnosedAt > DIAGNOSIS_INTERVAL) {
      this.diagnosedAt = performance.now();
      this.diagnosis = whyNotReady(cluster, this.timeout / 2);
    }
    this.lastError = await this.diagnosis;
  }

  private disconnected(): Error {
    const cause = this.lastError;
    const reason = cause ? `: ${cause.message || (cause as NodeJS.ErrnoException).code}` : '';
    return new Error(`Redis is not connected${reason}`, { cause });
  }

  /** Resolves when the attempt to connect succeeds, fails or outlasts the timeout. */
  private attemptEnded(client: Client): Promise<void> {
    return (this.connecting ??= new Promise((resolve) => {
      const events: EventEmitter = client;
      const end = (this.stopWaiting = (): void => {
        clearTimeout(timer);
        events.off('ready', end).off('close', end);
        this.connecting = this.stopWaiting = undefined;
        resolve();
      });
      const timer = setTimeout(end, this.timeout);
      events.on('ready', end).on('close', end);
      if (client.status === 'wait') client.connect().catch(end);
    }));
  }
}
