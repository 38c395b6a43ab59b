import { CacheStatsService, ObservabilityModule } from 'nestjs-output-cache/observability';
import { pipeline } from 'node:stream/promises';
import pg from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import Cursor from 'pg-cursor';
import { describeWithPostgres } from '../support/sql-servers.js';
import { rowsFrom, startTracked, useDatabase } from './tracked-app.js';

const row = (id: number) => `select * from products where id = ${id}`;
const all = (table: string) => `select * from ${table}`;
const NOTE = `select * from notes where id = 'AAAAAAAA-0000-0000-0000-000000000000'`;

describeWithPostgres()('what a statement evicts', () => {
  const database = useDatabase();
  const start = (spec = {}) => startTracked(rowsFrom(database.pool), spec);

  it.each<[write: string, fresh: string[], kept: string[]]>([
    [
      "update products set name = 'x' where id = 2",
      [
        row(2),
        all('products'),
        `${row(1)} or price = 10`,
        `${row(1)} or id = 2`,
        'select * from products where id in (1, 2)',
        'select * from products where not id = 3',
      ],
      [row(3), all('reviews')],
    ],
    [
      "update products p set name = 'x' where 2 = p.id and price > 0",
      [
        row(2),
        'select (select max(name) from products) from products where id = 3',
        'select * from products a, products b where a.id = 3',
      ],
      [row(3), 'select * from products p join wishes w on true where p.id = 3'],
    ],
    ["update products set name = 'x' where id = '02'", [row(2)], []],
    [
      "update products set name = 'x' where id = 2",
      [
        "select * from products where id = ' 2'",
        'select * from products where id = 2.0',
        'select * from products p (a, b, id) where id = 10',
      ],
      [],
    ],
    [
      "update notes set body = 'x' where id = 'aaaaaaaa-0000-0000-0000-000000000000'",
      [NOTE],
      [row(1)],
    ],
    ["insert into products (name) values ('four')", [row(4)], [NOTE]],
    ["insert into products (name) values ('four') returning id", [row(4)], [row(3)]],
    ["insert into products (id, name) values (9, 'nine')", [row(9)], [row(3)]],
    [
      'update products set id = 9 where id = 1',
      [row(1), row(9), all('reviews'), all('wishes')],
      [NOTE],
    ],
    ['update products set price = price + 1', [row(1), row(3)], [all('reviews')]],
    ['update reviews set stars = 1 where id = 1', [all('best'), all('totals')], [all('products')]],
    ["update products set name = 'y'", [all('best')], [all('totals')]],
    [
      'delete from products where id = 1',
      [all('reviews'), 'select * from wishes where id = 1', all('totals')],
      [row(3)],
    ],
    [
      "insert into early_events values (1, 'a')",
      [all('events'), 'select * from events where id = 1'],
      [all('late_events')],
    ],
    [
      "insert into events (id, note) values (1, 'a')",
      [all('early_events')],
      ['select * from events where id = 2'],
    ],
    [
      "select log('x')",
      [all('audit'), 'select audited()', 'select audited_dynamically()'],
      [row(1)],
    ],
    ['select log_dynamically()', [all('audit')], []],
    ['do $$ begin insert into audit values (1); end $$', [all('audit')], []],
    [
      'with gone as (delete from wishes returning id) select * from gone',
      [all('wishes'), 'with wishes as (select * from wishes) select * from wishes'],
      [row(1)],
    ],
    [
      "insert into products (id, name) values (2, 'x') on conflict (id) do update set name = 'x'",
      [row(2)],
      [row(3)],
    ],
    [
      'merge into products using wishes on product_id = products.id when matched then update set price = 1',
      [row(1)],
      [NOTE],
    ],
    ['truncate products cascade', [row(1), all('reviews')], [NOTE]],
    ['alter table products add column color text', [row(1)], []],
    ['delete from wishes; delete from notes', [all('wishes'), NOTE], [row(1)]],
    [
      'begin; delete from wishes; commit; begin; delete from notes; rollback',
      [all('wishes')],
      [NOTE],
    ],
  ])('%s', async (write, fresh, kept) => {
    const app = await start();
    await app.warm(...fresh, ...kept);
    await database.pool.query(write);
    expect(await app.hitsAmong(...fresh, ...kept)).toEqual(kept);
    expect(app.logs).toEqual([]);
  });

  it('names rows by parameters and by lists', async () => {
    const read = async (ids) =>
      (
        await database.pool.query('select * from products where id = any($1::int[])', [
          ids.split(','),
        ])
      ).rows;
    const app = await startTracked(read);
    await app.warm('1,2', '1,3');
    await database.pool.query({
      name: 'rename',
      text: 'update products set name = $1 where id = $2',
      values: ['x', 2],
    });
    expect(await app.hitsAmong('1,2', '1,3')).toEqual(['1,3']);
  });

  it('keeps rows apart under a trigger that stamps them, but not under one that moves them', async () => {
    const trigger = (name, body) => `
      create function ${name}() returns trigger language plpgsql as $$ begin ${body}; return new; end $$;
      create trigger ${name} before update on products for each row execute function ${name}()`;
    const app = await start();
    await database.pool.query(trigger('stamp', 'new.seen_at := now()'));
    await app.warm(row(2), row(3));
    await database.pool.query("update products set name = 'x' where id = 3");
    expect(await app.hitsAmong(row(2), row(3))).toEqual([row(2)]);
    await database.pool.query(trigger('move', 'new.id := 9'));
    await app.warm(row(9));
    await database.pool.query("update products set name = 'y' where id = 3");
    expect(await app.hitsAmong(row(9))).toEqual([]);
  });

  it('follows a row-level policy and a materialized view', async () => {
    await database.pool.query(`
      create policy mine on notes using (exists (select from wishes));
      create materialized view prices as select sum(price) from products`);
    const app = await start();
    await app.warm(NOTE, all('prices'));
    await database.pool.query('delete from wishes; update products set price = 1');
    expect(await app.hitsAmong(NOTE, all('prices'))).toEqual([all('prices')]);
    await database.pool.query('refresh materialized view prices');
    expect(await app.hitsAmong(all('prices'))).toEqual([]);
  });

  it('takes the word of `functions`', async () => {
    const functions = {
      log_dynamically: { writes: ['audit'] },
      audited_dynamically: { reads: ['audit'] },
    };
    const app = await start({ tracker: { functions } });
    const questions = [all('audit'), 'select audited_dynamically()', row(1)];
    await app.warm(...questions);
    await database.pool.query('delete from notes');
    expect(await app.hitsAmong(...questions)).toEqual(questions);
    await database.pool.query('select log_dynamically()');
    expect(await app.hitsAmong(...questions)).toEqual([row(1)]);
  });

  it('evicts nothing for what is ignored', async () => {
    const app = await start({ tracker: { ignore: ['public.notes', 'products.seen_at'] } });
    await app.warm(row(1), NOTE);
    await database.pool.query("delete from notes; update products set seen_at = 'now'");
    expect(await app.hitsAmong(row(1), NOTE)).toEqual([row(1), NOTE]);
    await database.pool.query("update products set seen_at = 'now', name = 'x'");
    expect(await app.hitsAmong(row(1))).toEqual([]);
  });

  it('follows COPY and a cursor', async () => {
    const client = await database.pool.connect();
    const app = await startTracked(async (sql) => {
      const cursor = client.query(new Cursor(sql));
      return cursor.read(10).finally(() => cursor.close());
    });
    await app.warm(all('audit'));
    await pipeline(['copied\n'], client.query(copyFrom('copy audit from stdin')));
    expect((await app.ask(all('audit'))).text).toContain('copied');
    client.release();
  });

  it('stores a handler that reads 5,000 rows one by one', async () => {
    const app = await startTracked(async () => {
      for (let id = 1; id <= 5000; id++)
        await database.pool.query('select * from products where id = $1', [id]);
    });
    await app.warm('many');
    await database.pool.query('insert into products (id) values (4000)');
    expect(await app.hitsAmong('many')).toEqual([]);
  });

  it("changes no query's error, and restores pg when the last application closes", async () => {
    const original = Object.getOwnPropertyDescriptor(pg.Client.prototype, 'query');
    const errors = () =>
      Promise.all(
        ['selec 1', 'insert into totals values (1)', 'select from missing'].map((sql) =>
          database.pool
            .query(sql)
            .catch(({ message, code, position }) => ({ message, code, position })),
        ),
      );
    const untracked = await errors();
    const apps = [await start(), await start()];
    await apps[0]!.warm(all('totals'));
    expect(await errors()).toEqual(untracked);
    expect(await apps[0]!.hitsAmong(all('totals'))).toHaveLength(1);
    for (const app of apps) await app.close();
    expect(Object.getOwnPropertyDescriptor(pg.Client.prototype, 'query')).toEqual(original);
  });

  it('reports dependencies, and statements that it cannot follow without their values', async () => {
    const app = await start({ imports: [ObservabilityModule] });
    await app.warm(row(1), all('notes'));
    await database.pool.query("select log_dynamically(), 'secret', 42 /* secret */");
    await database.pool.query('delete from notes');
    const stats = app.nest.get(CacheStatsService);
    expect(stats.dependencies()).toEqual([
      { route: 'GET /', source: 'notes', by: 'table', writes: 1 },
      { route: 'GET /', source: 'products', by: 'rows', writes: 0 },
    ]);
    expect(stats.notUnderstood()).toEqual([
      {
        statement: 'select log_dynamically(), ?, ?',
        reason: expect.stringContaining('log_dynamically'),
        count: 1,
      },
    ]);
  });
});
