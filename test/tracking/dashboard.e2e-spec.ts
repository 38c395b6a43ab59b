import { CacheService } from 'nestjs-output-cache';
import { postgresTracker } from 'nestjs-output-cache/postgres';
import { CacheDashboardModule, CacheStatsService } from 'nestjs-output-cache/observability';
import { describeWithBrowser, launchBrowser } from '../support/browser.js';
import { describeWithPostgres } from '../support/sql-servers.js';
import { rowsFrom, startTracked, useDatabase } from './tracked-app.js';

describeWithPostgres()('a tracked application', () => {
  const database = useDatabase();

  describeWithBrowser('on the dashboard', () => {
    it('shows dependencies, unknown statements, wrong entries and values', async () => {
      const app = await startTracked(rowsFrom(database.pool), {
        cache: { tracking: [postgresTracker()], outputCache: { verify: 1 } },
        imports: [CacheDashboardModule.register({ guards: [{ canActivate: () => true }] })],
      });
      await app.warm('select clock_timestamp(), count(*) from products');
      await app.nest.get(CacheStatsService).verification();
      await database.pool.query('update products set price = 1');
      await database.pool.query(`select log_dynamically(), 'private text'`);
      for (const value of [1, 2]) await app.nest.get(CacheService).getOrSet('key', () => value);

      const browser = await launchBrowser();
      try {
        const page = await browser.newPage();
        await page.goto(`http://127.0.0.1:${app.port}/cache`);
        const shown = {
          routes: 'products',
          statements: 'log_dynamically',
          verification: 'clock_timestamp',
          values: '50',
        };
        for (const [id, hasText] of Object.entries(shown))
          await page.locator(`#${id}`, { hasText }).waitFor();
        expect(await page.innerText('body')).not.toContain('private text');
      } finally {
        await browser.close();
      }
    }, 90_000);
  });
});
