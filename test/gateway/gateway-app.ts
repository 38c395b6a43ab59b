import { All, Controller, Req, Res } from '@nestjs/common';
import type { IncomingMessage } from 'node:http';
import { CacheModule } from 'nestjs-output-cache';
import type { CacheModuleOptions } from 'nestjs-output-cache';
import { startApp } from '../support/app.js';
import type { Adapter, AppSpec } from '../support/app.js';
import type { Reply } from '../support/http-client.js';

export const PUBLIC = { 'cache-control': 'public, max-age=60' };

export interface Answer {
  status?: number;
  headers?: Record<string, string>;
  body?: string;
}

export const fromGateway = (reply: Reply) => reply.cacheStatus.endsWith('hit; detail=gateway');

/** With GATEWAY=direct, the suites run with that option, on connections that it can answer. */
export async function startGateway(
  adapter: Adapter,
  spec: AppSpec,
  options: CacheModuleOptions = {},
) {
  const direct = process.env.GATEWAY === 'direct';
  const { gateway = true } = options;
  const withMode = gateway && { direct, ...(gateway === true ? {} : gateway) };
  const app = await startApp(adapter, {
    imports: [CacheModule.forRoot({ ...options, gateway: withMode })],
    ...spec,
  });
  const get: typeof app.get = (path, headers) =>
    app.get(path, { connection: 'keep-alive', ...headers });
  return direct ? { ...app, get } : app;
}

/** An application with one route that answers as told. The default body counts its runs. */
export async function startOrigin(
  adapter: Adapter,
  answer: (request: IncomingMessage, run: number) => Answer | Promise<Answer>,
  options?: CacheModuleOptions,
  setup?: AppSpec['setup'],
) {
  let runs = 0;

  @Controller()
  class Origin {
    @All(':name')
    async any(@Req() request: IncomingMessage, @Res() response: any) {
      const run = ++runs;
      const { status = 200, headers = PUBLIC, body = `run ${run}` } = await answer(request, run);
      response.status(status);
      for (const [name, value] of Object.entries(headers)) response.header(name, value);
      response.send(body);
    }
  }

  const app = await startGateway(adapter, { controllers: [Origin], setup }, options);
  return { ...app, runs: () => runs };
}
