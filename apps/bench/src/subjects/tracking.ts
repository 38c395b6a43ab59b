import { Controller, Get, Param } from '@nestjs/common';
import { CacheEvictionService, CacheModule, CacheService, OutputCache } from 'nestjs-output-cache';
import { postgresTracker } from 'nestjs-output-cache/postgres';
import pg from 'pg';
import { answer } from '../../../harness/answer.js';
import { LOOPBACK } from '../../../harness/system.js';
import { open } from '../client.js';
import { listenWithNest } from './listen.js';
import { createApp } from './nest.js';

const ROWS = 200;
const REQUESTS = 5000;

answer('prepare', async ({ url, isTracked }: { url: string; isTracked: boolean }) => {
  const pool = new pg.Pool({ connectionString: url });
  const find = (id: unknown): Promise<pg.QueryResult> =>
    pool.query('select * from items where id = $1', [id]);

  @Controller()
  class ItemsController {
    @Get(':id')
    @OutputCache({ duration: '1h', tags: isTracked ? [] : ['item:{id}'] })
    async find(@Param('id') id: string): Promise<unknown> {
      return (await find(id)).rows;
    }
  }

  await pool.query(
    `create table if not exists items as select id, 0 as stock from generate_series(1, ${ROWS}) id`,
  );
  if (!isTracked) await pool.query('alter table items add primary key (id)');
  const imports = [CacheModule.forRoot({ tracking: isTracked ? [postgresTracker()] : [] })];
  const app = await createApp('express', { imports, controllers: [ItemsController] });
  const port = await listenWithNest(app);

  answer('hits', async () => {
    let [hits, seed] = [0, 1];
    const random = (below: number): number => (seed = (seed * 48_271) % 2_147_483_647) % below;
    for (let request = 0; request < REQUESTS; request++) {
      const id = 1 + random(ROWS);
      if (random(10) > 0) {
        const { headers } = (await open(`http://${LOOPBACK}:${port}/${id}`)).resume();
        if (String(headers['cache-status']).endsWith('; hit')) hits++;
        continue;
      }
      await pool.query('update items set stock = stock + 1 where id = $1', [id]);
      if (!isTracked) await app.get(CacheEvictionService).evictByTag(`item:${id}`);
    }
    return hits;
  });

  answer('microseconds', async (queries: number) => {
    const measure = async (): Promise<undefined> => {
      for (let query = 0; query < queries; query++) await find(1 + (query % 50));
    };
    const start = performance.now();
    // Inside a computation, where a read costs the most.
    await (isTracked ? app.get(CacheService).getOrSet('reads', measure) : measure());
    return ((performance.now() - start) * 1000) / queries;
  });
});
