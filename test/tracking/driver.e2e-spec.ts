import knex from 'knex';
import { CacheService } from 'nestjs-output-cache';
import pg from 'pg';
import Cursor from 'pg-cursor';
import { describeWithPostgres } from '../support/sql-servers.js';
import { until } from '../support/timing.js';
import { rowsFrom, startTracked, useDatabase } from './tracked-app.js';

const NAME = 'select name from products where id = 1';
const RENAME = "update products set name = 'new' where id = 1";

describeWithPostgres()('ways to use pg', () => {
  const database = useDatabase();
  const clients: pg.Client[] = [];
  afterEach(() => Promise.all(clients.splice(0).map((client) => client.end())));
  async function connect(options = {}) {
    const client = new pg.Client({ connectionString: database.server.url, ...options });
    clients.push(client);
    await client.connect();
    return client;
  }
  async function start() {
    const app = await startTracked(rowsFrom(database.pool));
    await app.warm(NAME);
    return app;
  }

  it.each<[string, (client: pg.Client, onRows: () => void) => unknown]>([
    ['a cursor', (client, onRows) => client.query(new Cursor('table notes')).read(10, onRows)],
    ['a Query', (client, onRows) => client.query(new pg.Query('table notes')).on('row', onRows)],
  ])('follows a read that is made from the callback of %s', async (_, begin) => {
    const client = await connect();
    const app = await startTracked(
      (sql) => new Promise((resolve) => begin(client, () => resolve(rowsFrom(database.pool)(sql)))),
    );
    // Until the catalogue is loaded, a cursor depends on every write.
    await database.pool.query('delete from audit');
    await app.warm(NAME);
    await database.pool.query(RENAME);
    expect((await app.ask(NAME)).text).toContain('new');
  });

  it('follows a query that a factory returns without having started it', async () => {
    const cache = (await start()).nest.get(CacheService);
    const db = knex({ client: 'pg', connection: database.server.url });
    const read = () => cache.getOrSet('name', () => db('products').where({ id: 1 }).first('name'));
    await read();
    await database.pool.query(RENAME);
    const after = await read();
    await db.destroy();
    expect(after).toEqual({ name: 'new' });
  });

  it('evicts for a write that a BEGIN follows in a pipeline', async () => {
    const [app, client] = [await start(), await connect({ pipeline: true })];
    const both = Promise.all([client.query(RENAME), client.query('begin')]);
    // Both answers then arrive in one read.
    await Promise.resolve();
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
    await both;
    await client.query('rollback');
    expect((await app.ask(NAME)).text).toContain('new');
  });

  it('evicts the rows that were sent, although the caller then empties its list', async () => {
    const [app, client, ids] = [await start(), await connect(), [1]];
    const written = client.query("update products set name = 'new' where id = any($1)", [ids]);
    ids.length = 0;
    await written;
    expect((await app.ask(NAME)).text).toContain('new');
  });

  it('evicts when a write that has outlived query_timeout commits', async () => {
    const [app, blocker] = [await start(), await connect()];
    const client = await connect({ query_timeout: 100 });
    await blocker.query('begin');
    await blocker.query(`${NAME} for update`);
    await expect(client.query(RENAME)).rejects.toThrow('timeout');
    await app.warm(NAME);
    await blocker.query('rollback');
    await until(async () => (await client.query('select').catch(() => false)) !== false);
    expect((await app.ask(NAME)).text).toContain('new');
  });
});
