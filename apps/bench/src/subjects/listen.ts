import type { INestApplication } from '@nestjs/common';
import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { LOOPBACK } from '../../../harness/system.js';

const portOf = (server: Server): number => (server.address() as AddressInfo).port;

export async function listenWithNest(app: INestApplication<Server>): Promise<number> {
  await app.listen(0, LOOPBACK);
  return portOf(app.getHttpServer());
}

export async function listenWithNode(server: Server): Promise<number> {
  await once(server.listen(0, LOOPBACK), 'listening');
  return portOf(server);
}
