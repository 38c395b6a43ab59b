import { triggerSql } from 'nestjs-output-cache/postgres';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { describeWith } from '../support/requirements.js';
import { describeWithPostgres, startPgBouncer, startReplica } from '../support/sql-servers.js';
import { startTcpProxy } from '../support/tcp-proxy.js';
import { until } from '../support/timing.js';
import { psql, rowsFrom, startTracked, useDatabase } from './tracked-app.js';

const row = (id: number) => `select name from products where id = ${id}`;
const RENAME = "update products set name = 'new' where id = 1";

describeWithPostgres()('writes from elsewhere', () => {
  const database = useDatabase();
  const outside = (sql: string) => psql(database.server.url, sql);
  async function start(url = database.server.url, pool = database.pool) {
    await outside(triggerSql());
    return startTracked(rowsFrom(pool), { tracker: { outsideWrites: { url } } });
  }
  const untilSeen = (app, q: string, text: string) =>
    until(async () => (await app.ask(q)).text.includes(text));

  it("evicts for psql's writes, cascades and DDL", async () => {
    const app = await start();
    await app.warm(row(1), 'table notes', 'table reviews', 'table events');
    await outside(`${RENAME}; insert into early_events values (1, 'event')`);
    await untilSeen(app, row(1), 'new');
    await untilSeen(app, 'table events', 'event');
    expect(await app.hitsAmong('table notes')).toHaveLength(1);
    await outside('delete from products');
    await untilSeen(app, 'table reviews', '[]');
    await outside('alter table notes add column color text');
    await untilSeen(app, 'table notes', 'color');
  });

  it.each([
    ['a new column', 'alter table notes add column color text', 'table notes', 'color'],
    [
      'a new view',
      'create or replace view best as select * from rated where false',
      'table best',
      '[]',
    ],
  ])('notices %s within a minute, with no event trigger and only hits', async (_, ddl, q, text) => {
    const app = await start();
    await outside('drop event trigger output_cache_notify_1');
    await until(async () => (await app.ask(q)).hit);
    await outside(ddl);
    const now = performance.now.bind(performance);
    performance.now = () => now() + 59_000;
    try {
      await untilSeen(app, q, text);
    } finally {
      performance.now = now;
    }
  });

  it('hears what arrives by logical replication', async () => {
    const source = database.server.url.replace(/postgres$/, 'source');
    await outside('create database source');
    await psql(
      source,
      'create table audit (what text); create publication everything for all tables',
    );
    await psql(source, "select pg_create_logical_replication_slot('copy', 'pgoutput')");
    await outside(
      `create subscription copy connection '${source}' publication everything with (create_slot = false, copy_data = false)`,
    );
    try {
      const app = await start();
      await app.warm('table audit');
      await psql(source, "insert into audit values ('replicated')");
      await untilSeen(app, 'table audit', 'replicated');
    } finally {
      await outside('drop subscription copy');
    }
  });

  it("keeps the precision of the application's own writes", async () => {
    const app = await start();
    await app.warm(row(1), row(2), 'table audit');
    await database.pool.query(`${RENAME}; -- a comment`);
    // Notifications arrive in the order of their commits.
    await outside("insert into audit values ('later')");
    await untilSeen(app, 'table audit', 'later');
    expect(await app.hitsAmong(row(1), row(2))).toEqual([row(2)]);
  });

  it('takes chosen tables by their exact names, and can be run again', async () => {
    const name = `it's "odd" $setup$`;
    await outside(`create table "it's ""odd"" $setup$" (id int)`);
    for (const _ of 'ab') await outside(triggerSql([name, 'public.events']));
    const { rows } = await database.pool.query(
      "select relname from pg_trigger join pg_class c on c.oid = tgrelid where tgname = 'output_cache_notify_1' order by 1",
    );
    expect(rows.map(({ relname }) => relname)).toEqual([
      'early_events',
      'events',
      name,
      'late_events',
    ]);
  });

  it('serves nothing old while the listener is cut off, and recovers', async () => {
    const proxy = await startTcpProxy(database.server.port);
    const app = await start(`postgres://postgres@127.0.0.1:${proxy.port}/postgres`);
    await app.warm(row(1));
    proxy.isSilent = true;
    await outside(RENAME);
    await untilSeen(app, row(1), 'new');
    expect((await app.ask(row(1))).hit).toBe(false);
    expect(app.logs).toEqual([expect.stringContaining('cannot be heard')]);
    proxy.isSilent = false;
    await until(async () => (await app.ask(row(1))).hit);
    await app.close();
    proxy.close();
  });

  describeWith('pgbouncer', 'pgbouncer')('behind PgBouncer', () => {
    it('tracks queries, and finds out that it cannot listen there', async () => {
      const bouncer = await startPgBouncer(database.server);
      const pool = new pg.Pool({ connectionString: bouncer.url }).on('error', () => undefined);
      try {
        const app = await start(database.server.url, pool);
        await app.warm(row(1), row(2));
        await pool.query(RENAME);
        expect(await app.hitsAmong(row(1), row(2))).toEqual([row(2)]);
        await app.close();
        const deaf = await start(bouncer.url, pool);
        expect(deaf.logs).toEqual([expect.stringContaining('transaction pooler')]);
        await deaf.ask(row(1));
        expect((await deaf.ask(row(1))).hit).toBe(false);
        await deaf.close();
      } finally {
        await pool.end();
        await bouncer.close();
      }
    });
  });

  it('stores nothing from a replica that may be behind', async () => {
    const replica = await startReplica(database.server);
    const pool = new pg.Pool({ connectionString: replica.url }).on('error', () => undefined);
    try {
      const unaware = await startTracked(rowsFrom(pool));
      await unaware.ask(row(1));
      expect((await unaware.ask(row(1))).hit).toBe(false);
      expect(unaware.logs).toEqual([expect.stringContaining('replicaLag')]);
      await unaware.close();

      const app = await startTracked(rowsFrom(pool), { tracker: { replicaLag: '3s' } });
      await until(async () => (await app.ask(row(1))).hit);
      await pool.query('select pg_wal_replay_pause()');
      await sleep(100);
      await database.pool.query(RENAME);
      for (const _ of 'ab')
        expect(await app.ask(row(1))).toMatchObject({
          hit: false,
          text: expect.stringContaining('one'),
        });
      await app.warm('table notes');
      await pool.query('select pg_wal_replay_resume()');
      await until(async () => (await app.ask(row(1))).hit);
      expect((await app.ask(row(1))).text).toContain('new');
    } finally {
      await pool.end();
      await replica.close();
    }
  });
});
