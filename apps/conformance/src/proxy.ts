import { request as send } from 'node:http';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { All, BadGatewayException, Controller, Inject, Module, Req, Res } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { CacheModule } from 'nestjs-output-cache';
import type { CacheModuleOptions } from 'nestjs-output-cache';

const ORIGIN_PORT = Symbol('origin port');

/** Forwards every request unchanged, so that the suite's origin plays the handler. */
@Controller()
class ProxyController {
  constructor(@Inject(ORIGIN_PORT) private readonly port: number) {}

  @All('*path')
  async forward(@Req() request: IncomingMessage, @Res() response: ServerResponse): Promise<void> {
    const { method, url: path, headers } = request;
    const target = { host: '127.0.0.1', port: this.port, method, path, headers, agent: false };
    try {
      const answer = await new Promise<IncomingMessage>((resolve, reject) => {
        // One test sends a body that is longer than its Content-Length.
        request.pipe(send({ ...target, insecureHTTPParser: true }, resolve).on('error', reject));
      });
      const body = await buffer(answer);
      response.writeHead(answer.statusCode as number, answer.rawHeaders).end(body);
    } catch (cause) {
      throw new BadGatewayException(undefined, { cause });
    }
  }
}

@Module({ controllers: [ProxyController] })
class ProxyModule {}

/** Gives the application's URL. */
export async function startProxy(port: number, options: CacheModuleOptions): Promise<string> {
  const app = await NestFactory.create(
    {
      module: ProxyModule,
      imports: [CacheModule.forRoot(options)],
      providers: [{ provide: ORIGIN_PORT, useValue: port }],
    },
    { bodyParser: false, logger: ['error'] },
  );
  await app.listen(0, '127.0.0.1');
  return app.getUrl();
}
