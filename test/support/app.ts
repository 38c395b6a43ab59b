import type { INestApplication, LoggerService, ModuleMetadata } from '@nestjs/common';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { NodeAdapter } from '@nestjs/platform-node';
import { Test } from '@nestjs/testing';
import type { OutgoingHttpHeaders } from 'node:http';
import { open, send } from './http-client.js';
import type { Sent } from './http-client.js';

const ADAPTERS = {
  express: () => new ExpressAdapter(),
  fastify: () => new FastifyAdapter(),
  node: () => new NodeAdapter(),
};

export type Adapter = keyof typeof ADAPTERS;
export const adapters = Object.keys(ADAPTERS) as Adapter[];

export interface AppSpec extends ModuleMetadata {
  /** What `main.ts` would do before `listen`. */
  setup?: (app: any) => unknown;
}

export type TestApp = Awaited<ReturnType<typeof startApp>>;

const running = new Set<INestApplication>();

async function stop(nest: INestApplication) {
  if (!running.delete(nest)) return;
  nest.getHttpServer().closeAllConnections?.();
  await nest.close();
}

afterEach(() => Promise.all([...running].map(stop)));

/** Starts a real application on a loopback port. It is closed when the test ends. */
export async function startApp(adapter: Adapter, { setup, ...metadata }: AppSpec) {
  const logs: string[] = [];
  const record = (message: unknown) =>
    logs.push(
      typeof message === 'string' || message instanceof Error
        ? String(message)
        : JSON.stringify(message),
    );
  const logger: LoggerService = { log: () => undefined, warn: record, error: record };
  const module = await Test.createTestingModule(metadata).setLogger(logger).compile();
  const nest = module.createNestApplication(ADAPTERS[adapter](), { logger });
  running.add(nest);
  await setup?.(nest);
  await nest.listen(0, '127.0.0.1');
  const port: number = nest.getHttpServer().address().port;
  return {
    nest,
    port,
    /** Warnings and errors. */
    logs,
    get: (path: string, headers?: OutgoingHttpHeaders) => send(port, path, { headers }),
    send: (method: string, path: string, sent?: Sent) => send(port, path, { method, ...sent }),
    open: (path: string, sent?: Sent) => open(port, path, sent),
    close: () => stop(nest),
  };
}
