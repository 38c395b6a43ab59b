// One node of the application that processes.e2e-spec.ts runs. Its database is a folder of files.
import 'reflect-metadata';
import { Body, Controller, Get, Inject, Module, Param, Put } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { CacheEvictionService, CacheModule, OutputCache } from 'nestjs-output-cache';
import { redisStore } from 'nestjs-output-cache/redis';
import { readFile, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const [url, folder, consistency] = process.argv.slice(2) as [string, string, 'strict' | 'eventual'];

@Controller()
class ProductsController {
  constructor(@Inject(CacheEvictionService) private readonly eviction: CacheEvictionService) {}

  @Get('products/:id')
  @OutputCache({ duration: '1h', tags: ['product:{id}'] })
  async read(@Param('id') id: string) {
    const version = Number(await readFile(join(folder, id), 'utf8'));
    // Leaves time for a write and its eviction to overtake this handler.
    await sleep((version % 4) * 10);
    return { id, version };
  }

  @Put('products/:id')
  async write(@Param('id') id: string, @Body('version') version: number) {
    await writeFile(join(folder, `${id}.new`), String(version));
    await rename(join(folder, `${id}.new`), join(folder, id));
    const [eviction] = await Promise.allSettled([this.eviction.evictByTag(`product:${id}`)]);
    return { confirmed: eviction.status === 'fulfilled' };
  }

  @Get('report')
  @OutputCache({ lockTimeout: 60 })
  async report() {
    process.send!('reporting');
    await new Promise((resolve) => process.once('message', resolve));
    return { by: process.pid };
  }
}

@Module({
  imports: [CacheModule.forRoot({ store: redisStore({ url, local: { consistency } }) })],
  controllers: [ProductsController],
})
class NodeModule {}

const app = await NestFactory.create(NodeModule, { logger: false });
await app.listen(0, '127.0.0.1');
process.once('disconnect', () => void app.close());
process.send!(app.getHttpServer().address().port);
