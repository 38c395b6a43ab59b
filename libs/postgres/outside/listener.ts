import { randomUUID } from 'node:crypto';
import { OWN_STATEMENT } from '../../common/index.js';
import { messageOf } from '../../engine/index.js';
import { ownClient } from '../drivers/pg-driver.js';
import type { Pg } from '../drivers/pg-patch.js';
import { TRIGGER_NAME } from './trigger-sql.js';

const PING_INTERVAL = 200;
/** After this many pings in a row that have not come back, the listener counts as cut off. */
const MISSED_PINGS = 3;
/** After this many, its connections are made again. */
const PINGS_TO_RECONNECT = 10;

export interface ListenerEvents {
  onMessage(payload: string): void;
  /** Called at each change. While it is false, messages may be lost. */
  onHearing(isHearing: boolean, cause?: string): void;
}

type Client = InstanceType<Pg['Client']>;

/**
 * Listens to the triggers' channel, and proves that it hears. The pings come from a second
 * connection, because behind a transaction pooler a connection does hear its own.
 */
export class Listener {
  private readonly pingChannel = `output_cache_ping_${randomUUID().replaceAll('-', '')}`;
  private readonly timer = setInterval(() => this.tick(), PING_INTERVAL);
  private clients: Client[] = [];
  private sender?: Client;
  private unanswered = 0;
  private isHearing?: boolean;

  constructor(
    private readonly pg: Pg,
    private readonly url: string,
    private readonly events: ListenerEvents,
  ) {
    void this.connect();
  }

  stop(): void {
    clearInterval(this.timer);
    this.disconnect();
  }

  private async connect(): Promise<void> {
    this.disconnect();
    const config = { connectionString: this.url };
    const clients = (this.clients = [ownClient(this.pg, config), ownClient(this.pg, config)]);
    const [receiver, sender] = clients as [Client, Client];
    const fail = (error: unknown): void => {
      if (this.clients !== clients) return;
      this.disconnect();
      this.setHearing(false, messageOf(error));
    };
    receiver.on('notification', ({ channel, payload = '' }) => {
      if (channel !== this.pingChannel) return this.events.onMessage(payload);
      this.unanswered = 0;
      this.setHearing(true);
    });
    try {
      await Promise.all(clients.map((client) => client.on('error', fail).connect()));
      await receiver.query(`${OWN_STATEMENT}listen ${TRIGGER_NAME}; listen ${this.pingChannel}`);
      if (this.clients === clients) this.ping(sender);
    } catch (error) {
      fail(error);
    }
  }

  private ping(sender: Client): void {
    this.sender = undefined;
    sender.query(`${OWN_STATEMENT}notify ${this.pingChannel}`).then(
      () => this.clients.includes(sender) && (this.sender = sender),
      () => undefined,
    );
  }

  private tick(): void {
    const isConnected = this.clients.length > 0;
    if (++this.unanswered > (this.isHearing ? MISSED_PINGS : PINGS_TO_RECONNECT))
      this.setHearing(false, 'its notifications do not arrive, as behind a transaction pooler');
    if (this.unanswered > (isConnected ? PINGS_TO_RECONNECT : MISSED_PINGS)) {
      this.unanswered = 0;
      void this.connect();
    } else if (this.sender) this.ping(this.sender);
  }

  private setHearing(isHearing: boolean, cause?: string): void {
    if (this.isHearing === isHearing) return;
    this.isHearing = isHearing;
    this.events.onHearing(isHearing, cause);
  }

  private disconnect(): void {
    const { clients } = this;
    this.clients = [];
    this.sender = undefined;
    for (const client of clients) {
      // `end` alone would wait for a server that has gone silent.
      void client.end().catch(() => undefined);
      client.connection.stream.destroy();
    }
  }
}
