import { ClsPluginTransactional, TransactionHost } from '@nestjs-cls/transactional';
import { Controller, Get, Global, Module, Req } from '@nestjs/common';
import { Kysely, PostgresDialect, sql } from 'kysely';
import { ClsModule } from 'nestjs-cls';
import { CacheScope, CacheService, OutputCache } from 'nestjs-output-cache';
import { sqlStore } from 'nestjs-output-cache/sql';
import { StreamResponse } from 'nestjs-output-cache/streaming';
import pg from 'pg';
import { DataSource } from 'typeorm';
import {
  StorageDriver,
  addTransactionalDataSource,
  initializeTransactionalContext,
  runInTransaction,
} from 'typeorm-transactional';
import { adapters } from '../support/app.js';
import { describeWithPostgres } from '../support/sql-servers.js';
import { startTcpProxy } from '../support/tcp-proxy.js';
import { until } from '../support/timing.js';
import { rowsFrom, startTracked, useDatabase } from './tracked-app.js';

const NAME = 'select name from products where id = 1';
const RENAME = "update products set name = 'new' where id = 1";

describeWithPostgres()('tracking through transactions', () => {
  const database = useDatabase();
  let client: pg.PoolClient;
  beforeEach(async () => void (client = await database.pool.connect()));
  afterEach(() => client.release(true));
  const start = (spec = {}) => startTracked(rowsFrom(database.pool), spec);
  const run = async (...statements: string[]) => {
    for (const each of statements) await client.query(each);
  };

  it('evicts at the outermost commit', async () => {
    const app = await start();
    await run('begin', 'savepoint a', RENAME, 'release a');
    await app.warm(NAME);
    expect((await app.ask(NAME)).text).toContain('one');
    await run('commit');
    expect((await app.ask(NAME)).text).toContain('new');
  });

  it('evicts nothing at a rollback', async () => {
    const app = await start();
    await app.warm(NAME);
    await run('begin', RENAME, 'rollback', 'begin', 'commit');
    expect(await app.hitsAmong(NAME)).toEqual([NAME]);
  });

  it('keeps the writes from before an error that a savepoint has undone', async () => {
    const app = await start();
    await app.warm(NAME);
    await run('begin', RENAME, 'savepoint a');
    await expect(run('select 1 / 0')).rejects.toThrow('division');
    await run('rollback to a', 'commit and chain');
    expect((await app.ask(NAME)).text).toContain('new');
  });

  it('evicts when the connection dies during COMMIT', async () => {
    const app = await start();
    const proxy = await startTcpProxy(database.server.port);
    const doomed = new pg.Client(`postgres://postgres@127.0.0.1:${proxy.port}/postgres`).on(
      'error',
      () => undefined,
    );
    await doomed.connect();
    await app.warm(NAME);
    for (const each of ['begin', RENAME]) await doomed.query(each);
    proxy.cutAfter = /commit/;
    await expect(doomed.query('commit')).rejects.toThrow('terminated');
    expect((await app.ask(NAME)).text).toContain('new');
    proxy.close();
  });

  it.each([
    ['has written', ['begin', RENAME], []],
    [
      'has an older snapshot',
      ['begin isolation level repeatable read', 'select 1 from notes'],
      [RENAME],
    ],
    [
      'has one by default',
      ["set default_transaction_isolation = 'serializable'", 'begin', 'select 1'],
      [RENAME],
    ],
  ])('keeps no value from a transaction that %s', async (_, inside, outside) => {
    const cache = (await start()).nest.get(CacheService);
    await run(...inside);
    for (const each of outside) await database.pool.query(each);
    await cache.getOrSet('outer', () => cache.getOrSet('inner', () => rowsFrom(client)(NAME)));
    await run('rollback');
    expect([await cache.get('inner'), await cache.get('outer')]).toEqual([undefined, undefined]);
  });

  it('keeps a response from a transaction that only reads', async () => {
    const app = await startTracked(async () => {
      await run('begin isolation level repeatable read', 'select 1 from notes', NAME, 'commit');
    });
    await app.warm('read');
  });

  describe('evictByTag inside a transaction', () => {
    async function check(
      inTransaction: (app, work: () => Promise<void>) => Promise<unknown>,
      imports: any[] = [],
    ) {
      const app = await startTracked(() => app.nest.get(CacheScope).addTags('elsewhere'), {
        imports,
      });
      await inTransaction(app, async () => {
        await app.eviction.evictByTag('elsewhere');
        await app.warm('tagged');
      });
      expect(await app.hitsAmong('tagged')).toEqual([]);
    }

    it('is repeated at the commit under @nestjs-cls/transactional', async () => {
      const useValue = new Kysely({ dialect: new PostgresDialect({ pool: database.pool }) });
      @Global()
      @Module({ providers: [{ provide: 'db', useValue }], exports: ['db'] })
      class DatabaseModule {}
      const optionsFactory = (db: Kysely<unknown>) => ({
        getFallbackInstance: () => db,
        wrapWithTransaction: (_options, work, setTx) =>
          db.transaction().execute((tx) => (setTx(tx), work())),
      });
      const adapter = { connectionToken: 'db', optionsFactory };
      const cls = ClsModule.forRoot({ plugins: [new ClsPluginTransactional({ adapter })] });
      await check(
        (app, work) => {
          const host = app.nest.get(TransactionHost);
          return host.withTransaction(() => sql.raw(RENAME).execute(host.tx).then(work));
        },
        [DatabaseModule, cls],
      );
    });

    it('is repeated at the commit under typeorm-transactional', async () => {
      initializeTransactionalContext({ storageDriver: StorageDriver.ASYNC_LOCAL_STORAGE });
      const source = await addTransactionalDataSource(
        new DataSource({ type: 'postgres', url: database.server.url }),
      ).initialize();
      await check((_, work) => runInTransaction(() => source.query(RENAME).then(work))).finally(
        () => source.destroy(),
      );
    });
  });

  it('gives each of four requests on one connection its own reads', async () => {
    const pool = new pg.Pool({ connectionString: database.server.url, max: 1 }).on(
      'error',
      () => undefined,
    );
    const app = await startTracked(rowsFrom(pool));
    const tables = ['notes', 'audit', 'wishes', 'totals'];
    const questions = tables.map((table) => `select * from ${table}`);
    const held = await pool.connect();
    const replies = Promise.all(questions.map(app.ask));
    await until(() => pool.waitingCount === 4);
    held.release();
    await replies;
    for (const [index, table] of tables.entries()) {
      await run(`delete from ${table}`);
      expect(await app.hitsAmong(...questions)).toEqual(questions.toSpliced(index, 1));
    }
    await pool.end();
  });

  it('does not track a sqlStore on the same database', async () => {
    const store = sqlStore({ dialect: new PostgresDialect({ pool: database.pool }), timeout: 10 });
    const app = await start({ cache: { store } });
    await until(async () => (await app.ask(NAME)).hit);
    await until(async () => (await app.ask('select 1 from notes')).hit);
    await run(RENAME);
    expect(await app.hitsAmong(NAME, 'select 1 from notes')).toEqual(['select 1 from notes']);
    expect(app.logs).toEqual([]);
  });

  describe.each(adapters)('on %s', (adapter) => {
    @Controller()
    class Pages {
      @Get('export')
      @OutputCache()
      @StreamResponse()
      async *export() {
        for (const table of ['products', 'notes'])
          yield* await rowsFrom(database.pool)(`select * from ${table}`);
      }

      @Get('me')
      @OutputCache({ authenticated: 'per-user' })
      me(@Req() { user }) {
        return user;
      }

      @Get('shared')
      @OutputCache({ authenticated: 'shared' })
      shared(@Req() { document }) {
        return document;
      }

      @Get('name')
      @OutputCache({ gateway: true })
      name() {
        return rowsFrom(database.pool)(NAME);
      }
    }

    it('makes a streamed export depend on every page', async () => {
      const app = await start({ adapter, controllers: [Pages] });
      await until(async () => (await app.get('/export')).hit);
      await run("update notes set body = 'changed'");
      expect((await app.get('/export')).text).toContain('changed');
    });

    it('follows what a guard has loaded for a shared entry', async () => {
      async function canActivate(context) {
        return Boolean((context.getArgByIndex(0).document = await rowsFrom(database.pool)(NAME)));
      }
      const setup = (nest) => nest.useGlobalGuards({ canActivate });
      const app = await start({ adapter, controllers: [Pages], setup });
      const read = () => app.get('/shared', { authorization: 'Bearer ann' });
      await until(async () => (await read()).hit);
      await run(RENAME);
      expect((await read()).text).toContain('new');
    });

    it('reaches the gateway', async () => {
      const app = await start({ adapter, controllers: [Pages], cache: { gateway: true } });
      await app.get('/name');
      expect((await app.get('/name')).cacheStatus).toContain('detail=gateway');
      await run(RENAME);
      expect((await app.get('/name')).text).toContain('new');
    });

    it.each([false, true])(
      'follows what a guard has loaded; overtaken: %s',
      async (isOvertaken) => {
        let loads = 0;
        async function canActivate(context) {
          const [user] = await rowsFrom(database.pool)(
            'select id, name from products where id = 1',
          );
          if (isOvertaken && ++loads === 1) await run(RENAME);
          return Boolean((context.getArgByIndex(0).user = user));
        }
        const app = await start({
          adapter,
          controllers: [Pages],
          setup: (nest) => nest.useGlobalGuards({ canActivate }),
        });
        expect((await app.get('/me')).text).toContain('one');
        if (!isOvertaken) await run(RENAME);
        expect((await app.get('/me')).text).toContain('new');
        expect((await app.get('/me')).hit).toBe(true);
      },
    );
  });
});
