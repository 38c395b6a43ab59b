import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { PostgresDialect } from 'kysely';
import { CacheModule } from 'nestjs-output-cache';
import { Database } from '../../apps/shop/src/database/database.js';
import { ProductImportService } from '../../apps/shop/src/products/product-import.service.js';
import { ProductsController } from '../../apps/shop/src/products/products.controller.js';
import { ProductsService } from '../../apps/shop/src/products/products.service.js';
import { startApp } from '../support/app.js';
import { latch, until } from '../support/timing.js';

it('stops querying an endless catalogue when the client leaves', async () => {
  const clientLeft = latch();
  const query = jest.fn(async (_sql, [lastId]) => {
    if (lastId > 0) await clientLeft.opened;
    await nextTurn();
    return { command: 'SELECT', rows: [{ id: lastId + 1 }] };
  });
  const release = jest.fn();
  const pool: any = { connect: async () => ({ query, release }), end: async () => undefined };
  const scan = jest.spyOn(ProductsService.prototype, 'scan');
  const app = await startApp('express', {
    imports: [
      CacheModule.forRoot({
        outputCache: { policies: { catalog: {} } },
        responseCache: { profiles: { catalog: { duration: 5 } } },
      }),
    ],
    controllers: [ProductsController],
    providers: [
      ProductsService,
      ProductImportService,
      { provide: Database, useValue: new Database(new PostgresDialect({ pool })) },
    ],
  });

  const response = await app.open('/products/export');
  await once(response, 'data');
  await until(() => query.mock.calls.length === 2);
  response.destroy();
  await until(() => scan.mock.calls[0]![0].aborted);
  clientLeft.open();

  // This waits its turn behind the page in flight, and finds the generator finished.
  const rows: AsyncGenerator = scan.mock.results[0]!.value;
  expect(await rows.next()).toEqual({ done: true, value: undefined });
  expect(query).toHaveBeenCalledTimes(2);
  expect(release).toHaveBeenCalledTimes(2);
});
