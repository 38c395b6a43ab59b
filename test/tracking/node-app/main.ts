// One node for nodes.e2e-spec.ts. It has a process of its own, because a tracker sees all of one.
import 'reflect-metadata';
import { PGlite } from '@electric-sql/pglite';
import { Body, Controller, Get, Module, Post, Query } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { CacheModule, OutputCache } from 'nestjs-output-cache';
import { postgresTracker } from 'nestjs-output-cache/postgres';
import { redisStore } from 'nestjs-output-cache/redis';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';

const [connectionString, url, seed] = process.argv.slice(2);
const pglite = connectionString ? undefined : await PGlite.create();
const pool = new pg.Pool({ connectionString }).on('error', () => undefined);

@Controller()
class SqlController {
  private reads = 0;

  @Get()
  @OutputCache({ duration: '1h' })
  async read(@Query('q') sql: string) {
    const { rows } = await (pglite?.query(sql) ?? pool.query(sql));
    // Leaves time for a write to overtake this handler.
    await sleep((this.reads++ % 3) * 3);
    return rows;
  }

  @Post()
  async write(@Body() statements: string[]) {
    if (pglite) return this.writeEmbedded(pglite, statements);
    const client = await pool.connect();
    try {
      for (const each of statements) await client.query(each);
    } catch {
      await client.query('rollback');
    } finally {
      client.release();
    }
  }

  private async writeEmbedded(database: PGlite, [first, ...rest]: string[]) {
    if (rest.length === 0) return void (await database.exec(first!));
    await database.transaction(async (transaction) => {
      await transaction.sql`update products set name = ${first} where id = ${2}`;
      if (rest[0] === 'rollback') await transaction.rollback();
    });
  }
}

const store = url ? redisStore({ url, timeout: 10 }) : undefined;

@Module({
  imports: [CacheModule.forRoot({ store, tracking: [postgresTracker({ pglite })] })],
  controllers: [SqlController],
  providers: [{ provide: 'seed', useFactory: async () => seed && pool.query(seed) }],
})
class NodeModule {}

const app = await NestFactory.create(NodeModule, { logger: ['warn', 'error'] });
await app.listen(0, '127.0.0.1');
console.log(`port ${app.getHttpServer().address().port}`);
