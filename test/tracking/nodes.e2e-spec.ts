import fc from 'fast-check';
import { Child } from '../../apps/harness/child.js';
import { buildApp } from '../support/built-app.js';
import { send } from '../support/http-client.js';
import { describeWithRedis, useRedis } from '../support/redis-server.js';
import { describeWithPostgres } from '../support/sql-servers.js';
import { until } from '../support/timing.js';
import { SCHEMA, useDatabase } from './tracked-app.js';

let built: ReturnType<typeof buildApp>;
beforeAll(() => void (built = buildApp('test/tracking/node-app')));
afterEach(() => Child.stopAll());
afterAll(() => built.remove());

async function startNode(...urls: string[]) {
  const child = new Child([process.execPath, built.main, ...urls]);
  const port = Number(await child.waitFor(() => /port (\d+)/.exec(child.output)?.[1]));
  const read = (sql: string) =>
    send(port, `/?q=${encodeURIComponent(sql)}`, { headers: { host: 'app.test' } });
  return {
    read,
    warm: (sql: string) => until(async () => (await read(sql)).hit),
    write: (...json: string[]) => send(port, '/', { method: 'POST', json }),
  };
}

const row = (id: number) => `select * from products where id = ${id}`;
const READS = [
  ...[1, 2, 3, 4].map(row),
  ...['products', 'reviews', 'wishes', 'totals', 'events', 'late_events'].map(
    (table) => `select * from ${table} order by id`,
  ),
  'select * from best order by 1, 3',
  'select * from reviews where id = 1',
  'select audited()',
];

const statement = fc
  .tuple(fc.integer({ min: 1, max: 4 }), fc.integer({ min: 1, max: 199 }))
  .chain(([id, number]) =>
    fc.constantFrom(
      `update products set name = 'n${number}' where id = ${id}`,
      `update products set price = ${number}`,
      `update products set id = ${(number % 4) + 1} where id = ${id}`,
      `insert into products (id, price) values (${id}, ${number}) on conflict (id) do update set price = ${number}`,
      `delete from products where id = ${id}`,
      `insert into reviews (product_id, stars) values (${id}, ${number % 6})`,
      `insert into wishes (product_id) values (${id}) returning id`,
      `insert into events (id) values (${number})`,
      `update events set id = 199 - id where id < ${number}`,
      `select log('${number}')`,
    ),
  );
const transaction = fc.tuple(
  fc.array(statement, { minLength: 1, maxLength: 3 }),
  fc.constantFrom('commit', 'commit', 'rollback'),
);
const write = fc.oneof(
  statement.map((sql) => [sql]),
  transaction.map(([statements, end]) => [
    'begin',
    "set local lock_timeout = '50ms'",
    ...statements,
    end,
  ]),
);

describeWithPostgres()('tracking on two nodes', () => {
  describeWithRedis('that share Redis', () => {
    const database = useDatabase();
    const redis = useRedis();
    const startBoth = async () => {
      await redis().call('FLUSHALL');
      return Promise.all([0, 1].map(() => startNode(database.server.url, redis().url)));
    };

    it("evicts for a write in a provider's factory, while a node starts", async () => {
      await redis().call('FLUSHALL');
      const urls = [database.server.url, redis().url];
      const serving = await startNode(...urls);
      await serving.warm(row(1));
      await startNode(...urls, "update products set name = 'seeded' where id = 1");
      expect((await serving.read(row(1))).text).toContain('seeded');
    });

    it('serves nothing stale after random reads, writes and transactions at once', async () => {
      const nodes = await startBoth();
      let hits = 0;
      const rounds = fc.array(fc.tuple(fc.nat(1), write), { minLength: 1, maxLength: 3 });
      const property = fc.asyncProperty(rounds, async (writes) => {
        let isWriting = true;
        const readers = nodes.map(async (node) => {
          while (isWriting) await Promise.all(READS.map(node.read));
        });
        await Promise.all(writes.map(([node, statements]) => nodes[node]!.write(...statements)));
        isWriting = false;
        const check = async (sql: string) => {
          const replies = await Promise.all(nodes.map((node) => node.read(sql)));
          const truth = JSON.stringify((await database.pool.query(sql)).rows);
          for (const { text } of replies) expect([sql, text]).toEqual([sql, truth]);
          hits += replies.filter(({ hit }) => hit).length;
        };
        await Promise.all([...READS.map(check), ...readers]);
      });
      await fc.assert(property, { seed: 12, numRuns: 100, endOnFailure: true });
      expect(hits).toBeGreaterThan(1000);
    }, 120_000);

    it("follows the other node's DDL", async () => {
      const [a, b] = await startBoth();
      await b!.write('delete from wishes');
      await a!.write(`
        create function spread() returns trigger language plpgsql as $$ begin perform log('x'); return null; end $$;
        create trigger spread after delete on wishes execute function spread()`);
      await a!.warm('table audit');
      await b!.write('delete from wishes');
      expect((await a!.read('table audit')).json()).toHaveLength(1);
    });
  });
});

it('follows PGlite, and its transactions', async () => {
  const node = await startNode();
  await node.write(SCHEMA);
  for (const sql of [row(2), row(3), 'table totals']) await node.warm(sql);
  await node.write('undone', 'rollback');
  expect((await node.read(row(2))).hit).toBe(true);
  await node.write('done', 'commit');
  expect((await node.read(row(2))).text).toContain('done');
  await node.write('delete from products where id = 1');
  expect((await node.read('table totals')).json()).toEqual([{ id: 1, stars: 4 }]);
  expect((await node.read(row(3))).hit).toBe(true);
}, 60_000);
