import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { DummyDriver, Kysely, MssqlDialect, sql } from 'kysely';
import type { Dialect } from 'kysely';
import { sqlStore } from 'nestjs-output-cache/sql';
import type { SqlStoreOptions } from 'nestjs-output-cache/sql';
import { describeStoreContract } from 'nestjs-output-cache/testing';
import type { StoreConnection } from 'nestjs-output-cache/testing';
import { entryOf, found, put, textAt } from '../../libs/stores/testing/contract-fixture.js';
import { SQL_START_TIMEOUT } from '../support/sql-servers.js';
import { until, useClock } from '../support/timing.js';
import { databases } from './sql-databases.js';
import type { TestDatabase } from './sql-databases.js';

const advance = useClock();
const newName = () => `cache_${randomBytes(6).toString('hex')}`;

function documentedDdl(heading: string, table: string) {
  const section = readFileSync('docs/sql-store.md', 'utf8').split(`### ${heading}\n`)[1]!;
  const statements = /```sql\n(.*?);\n```/s.exec(section)![1]!;
  return statements.replaceAll('output_cache', table).split(';');
}

for (const { name, suite, start, isServer } of databases) {
  suite(`sqlStore on ${name}`, () => {
    let database: TestDatabase;
    let admin: Kysely<any>;
    let table: string;
    let errors: unknown[];
    const opened: StoreConnection[] = [];
    const contractTable = newName();

    const run = (statement: string) => sql.raw(statement).execute(admin);
    const ids = async () =>
      (await admin.selectFrom(table).select('id').execute()).map((row) => row.id as string).sort();

    function open(options: Partial<SqlStoreOptions> = {}) {
      const store = sqlStore({ dialect: database.dialect(), table, closePool: true, ...options });
      opened.push(store.open({ namespace: 'test', onError: (error) => errors.push(error) }));
      return opened.at(-1)!;
    }

    beforeAll(async () => {
      database = await start();
      admin = new Kysely({ dialect: database.dialect() });
    }, SQL_START_TIMEOUT);

    beforeEach(() => {
      [table, errors] = [newName(), []];
    });

    afterEach(async () => {
      for (const connection of opened.splice(0)) await connection.close();
    });

    afterAll(async () => {
      await admin?.destroy();
      await database?.close();
    }, SQL_START_TIMEOUT);

    describeStoreContract(name, () =>
      sqlStore({ dialect: database.dialect(), table: contractTable, closePool: true }),
    );

    it('lets nodes that start together all create the table', async () => {
      const nodes = Array.from({ length: 5 }, () => open());
      await Promise.all(
        nodes.map((node, index) => put(node, `${index}`, entryOf('value', ['tag']))),
      );
      for (const index of nodes.keys()) expect(await textAt(nodes[0]!, `${index}`)).toBe('value');
    });

    it('works on the documented table, and creates none when told not to', async () => {
      const node = open({ createTable: false });
      await expect(node.now()).rejects.toMatchObject({ message: expect.stringContaining(table) });
      for (const statement of documentedDdl(name, table)) await run(statement);
      await put(node, 'key', entryOf('value', ['tag']));
      expect(await textAt(node, 'key')).toBe('value');
      expect(await node.lock('key', 1000)).toBeDefined();
      await node.evict(['tag']);
      expect(await textAt(node, 'key')).toBeUndefined();
    });

    it('returns to its baseline size, and still refuses work from before a forgotten eviction', async () => {
      const node = open();
      const since = await node.now();
      const tags = Array.from({ length: 450 }, (_, index) => `tag ${index}`);
      await node.evict(tags);
      await put(node, 'key', entryOf('value', ['other']));
      await node.lock('key', 1000);
      advance(3600);
      open({ cleanupInterval: '10ms' });
      await until(async () => (await ids()).length === 2);
      expect(await ids()).toEqual(['clock', 'floor']);
      expect(await node.set('key', entryOf('old', ['tag 7']), since)).toBe(false);
      await put(node, 'key', entryOf('new', ['tag 7']));
      expect(errors).toEqual([]);
    });

    it('keeps a sliding entry and its tag through a clean-up', async () => {
      const node = open();
      await put(node, 'sliding', entryOf('value', ['tag']));
      await put(node, 'fixed', entryOf('value', ['other']));
      await node.amend('sliding', await found(node, 'sliding'), {
        deleteAt: Date.now() + 7_200_000,
      });
      advance(3600);
      open({ cleanupInterval: '10ms' });
      await until(async () => (await ids()).length === 4);
      expect(await textAt(node, 'sliding')).toBe('value');
    });

    it('revives nothing when the rows of tags are lost', async () => {
      const node = open();
      await put(node, 'old', entryOf('old', ['tag']));
      await node.evict(['tag']);
      await run(`delete from ${table} where id like 'tag%'`);
      expect(await textAt(node, 'old')).toBeUndefined();
      await put(node, 'new', entryOf('new', ['tag']));
      expect(await textAt(node, 'old')).toBeUndefined();
    });

    it.each(['delete from', 'drop table'])('refuses older work after "%s"', async (statement) => {
      const node = open();
      const since = await node.now();
      await node.evict(['tag']);
      await run(`${statement} ${table}`);
      advance(1);
      await until(() => Promise.resolve(node.now()).catch(() => false));
      expect(await node.set('key', entryOf('old', ['tag']), since)).toBe(false);
      await put(node, 'key', entryOf('new', ['tag']));
    });

    it('misses on a damaged record', async () => {
      const node = open();
      await put(node, 'key', entryOf('value'));
      await admin
        .updateTable(table)
        .set({ payload: Buffer.alloc(60, 1) })
        .execute();
      expect(await node.get('key')).toBeUndefined();
    });

    it('stores an entry just under the size limit, and refuses one over it', async () => {
      const node = open();
      await put(node, 'key', entryOf('x'.repeat(6_290_000)));
      expect(await node.set('key', entryOf('x'.repeat(6_300_000)), await node.now())).toBe(false);
      expect((await found(node, 'key')).payload.length).toBe(6_290_000);
    });

    it('holds the fence while nodes write, evict and clean up at once', async () => {
      const nodes = [open({ cleanupInterval: '5ms' }), open(), open()];
      let [source, evicted] = [0, 0];
      const read = async (node: StoreConnection) => {
        for (let round = 0; round < 30; round++) {
          const atLeast = evicted;
          expect(Number((await textAt(node, 'key')) ?? Infinity)).toBeGreaterThanOrEqual(atLeast);
          const since = await node.now();
          await node.set('key', entryOf(String(source), ['all', 'tag']), since);
          await node.set('expired', entryOf('', [`tag ${round}`, 'all'], -120_000), since);
        }
      };
      const write = async (node: StoreConnection) => {
        for (let round = 0; round < 30; round++) {
          const version = ++source;
          await node.evict(['tag', `tag ${round}`]);
          evicted = Math.max(evicted, version);
        }
      };
      await Promise.all([...nodes.map(read), ...nodes.map(write)]);
      expect(errors).toEqual([]);
    });

    it('leaves the pool open by default', async () => {
      const driver = database.dialect().createDriver();
      const destroy = jest.spyOn(driver, 'destroy');
      const node = open({
        dialect: Object.assign(database.dialect(), { createDriver: () => driver }),
        closePool: undefined,
      });
      await node.now();
      await node.close();
      expect(destroy).not.toHaveBeenCalled();
      await driver.destroy();
    });

    it('puts the table in the given schema', async () => {
      const schema = isServer ? newName() : name === 'SQLite' ? 'main' : 'dbo';
      if (isServer) await run(`create schema ${schema}`);
      const node = open({ schema });
      await node.evict(['tag']);
      await put(node, 'key', entryOf('value', ['tag']));
      expect((await run(`select id from ${schema}.${table}`)).rows).toHaveLength(4);
    });

    if (isServer) {
      it(
        'rejects while the database is down at start-up, and recovers by itself',
        async () => {
          await database.server!.stop();
          const node = open({ cleanupInterval: '20ms' });
          await expect(node.get('key')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
          await until(() => errors.length > 0);
          await database.server!.start();
          // A call may join a clean-up's check of the table that began while the server was down.
          await until(() =>
            Promise.resolve(node.now()).then(
              () => true,
              () => false,
            ),
          );
          await put(node, 'key', entryOf('value', ['tag']));
          expect(await textAt(node, 'key')).toBe('value');
        },
        SQL_START_TIMEOUT,
      );
    }
  });
}

describe('sqlStore with no database', () => {
  const dialect: Dialect = Object.assign(new MssqlDialect({} as never), {
    createDriver: () => new DummyDriver(),
  });

  it.each([
    [{}, /"dialect" must be a Kysely dialect/],
    [{ dialect: 'postgres' }, /"dialect" must be a Kysely dialect/],
    [{ dialect, table: 'a"; drop table b' }, /"table" must be a name/],
    [{ dialect, cleanupInterval: 0 }, /"cleanupInterval" must be a duration/],
    [{ dialect, tabel: 'cache' }, /"tabel".*unknown option/],
  ])('names the mistake in options %#', (options, message) => {
    expect(() => sqlStore(options as SqlStoreOptions)).toThrow(message);
  });

  it('writes to SQL Server with a MERGE that holds its lock', async () => {
    const statements: string[] = [];
    const rows = ['clock', 'floor'].map((id) => ({ id, version: '5' }));
    const executeQuery = async (query: { sql: string }) => {
      statements.push(query.sql.replace(/\s+/g, ' '));
      return { rows };
    };
    const driver = Object.assign(new DummyDriver(), {
      acquireConnection: async () => ({ executeQuery }),
    });
    const recording = Object.assign(new MssqlDialect({} as never), { createDriver: () => driver });
    const node = sqlStore({ dialect: recording }).open({ namespace: '', onError: () => undefined });
    await node.evict(['tag']);
    await node.close();
    expect(statements.findLast((text) => text.startsWith('merge'))).toMatch(
      /^merge into "output_cache" with \(holdlock\) using \(values \(@1, @2, @3, @4\)\) .* when matched then update .* when not matched then insert .*;$/,
    );
    expect(statements).toContainEqual(
      expect.stringContaining('= _incoming.id collate Latin1_General_BIN2'),
    );
  });
});
