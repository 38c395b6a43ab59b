import { describeWithPostgres } from '../support/sql-servers.js';
import { rowsFrom, startTracked, useDatabase } from './tracked-app.js';

const STARS = 'update totals set stars = 1';
const stable = (name: string, sum = '0') =>
  `create function ${name} returns int stable language sql as 'select ${sum} + stars from totals';`;

describeWithPostgres()('what a statement reaches without naming it', () => {
  const database = useDatabase();

  it.each<[name: string, setUp: string, read: string, write: string]>([
    [
      'a cascade from a generated column',
      `create table x (id int primary key, name text, slug text generated always as (lower(name)) stored unique);
       create table y (slug text references x (slug) on update cascade);
       insert into x values (1, 'A'); insert into y values ('a')`,
      'table y',
      "update x set name = 'B' where id = 1",
    ],
    [
      'a generated key',
      `create table x (a int, id int generated always as (a * 10) stored primary key); insert into x values (1)`,
      'select * from x where id = 20',
      'update x set a = 2 where id = 10',
    ],
    [
      "a child's other parent",
      `create table x (price int); create table y () inherits (products, x); insert into y (id) values (9)`,
      'table x',
      'update products set price = 1 where id = 9',
    ],
    [
      "a default's function, in an update",
      `create function logged() returns int language sql as 'insert into audit values (1) returning 1';
       alter table products alter price set default logged()`,
      'table audit',
      'update products set price = default where id = 1',
    ],
    [
      'a prepared write under EXPLAIN ANALYZE',
      `prepare stars as ${STARS}`,
      'table totals',
      'explain analyze execute stars',
    ],
    [
      'a function that is called as a column',
      stable('total(products)'),
      'select p.total from products p',
      STARS,
    ],
    [
      "an operator's function",
      `${stable('f(int, int)')} create operator ### (function = f, leftarg = int, rightarg = int)`,
      'select 1 ### 1',
      STARS,
    ],
    [
      "an aggregate's function",
      `${stable('f(int, int)', '$1')} create aggregate total(int) (sfunc = f, stype = int, initcond = 0)`,
      'select total(id) from products',
      STARS,
    ],
    [
      "an argument's default",
      `${stable('rate()')} create function f(r int default rate()) returns int stable language sql as 'select r'`,
      'select f()',
      STARS,
    ],
    [
      "an enum's labels",
      "create type state as enum ('a')",
      'select enum_range(null::state)',
      "alter type state add value 'b'",
    ],
    [
      'the information schema',
      'select',
      "select column_name from information_schema.columns where table_name = 'notes' order by 1",
      'alter table notes add color text',
    ],
    [
      'a large object',
      "select lo_from_bytea(5555, 'old')",
      'select lo_get(5555)',
      "select lo_put(5555, 0, 'new')",
    ],
  ])('%s', async (_, setUp, read, write) => {
    const client = await database.pool.connect();
    try {
      await client.query(setUp);
      const app = await startTracked(rowsFrom(client));
      await app.warm(read);
      const before = (await app.ask(read)).text;
      await client.query(write);
      const after = JSON.stringify({ result: await rowsFrom(client)(read) });
      expect(after).not.toBe(before);
      expect((await app.ask(read)).text).toBe(after);
    } finally {
      client.release(true);
    }
  });
});
