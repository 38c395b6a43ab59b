import { Controller, Post } from '@nestjs/common';
import { PrismaPg } from '@prisma/adapter-pg';
import { eq } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { pgTable, serial, text } from 'drizzle-orm/pg-core';
import knex from 'knex';
import { Kysely, PostgresDialect } from 'kysely';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import pg from 'pg';
import { DataTypes, Sequelize } from 'sequelize';
import { DataSource, EntitySchema } from 'typeorm';
import { describeWithPostgres } from '../support/sql-servers.js';
import { latch } from '../support/timing.js';
import { startTracked, useDatabase } from './tracked-app.js';

interface Orm {
  find(id: number): PromiseLike<unknown>;
  list(): PromiseLike<unknown>;
  rename(id: number, name: string): PromiseLike<unknown>;
  /** Inserts in a transaction, and calls back before it commits. */
  insert(name: string, meanwhile: () => Promise<unknown>): PromiseLike<unknown>;
  close(): PromiseLike<unknown>;
}

async function prismaClient(connectionString: string) {
  const { PrismaClient } = await import(join(__dirname, '../../build/prisma/client.ts'));
  return new PrismaClient({ adapter: new PrismaPg({ connectionString }) });
}

const ORMS: Record<string, (url: string) => Orm | Promise<Orm>> = {
  pg(connectionString) {
    const pool = new pg.Pool({ connectionString }).on('error', () => undefined);
    return {
      find: async (id) => (await pool.query('select * from products where id = $1', [id])).rows,
      list: () =>
        new Promise((resolve) => pool.query('table products', (_, { rows }) => resolve(rows))),
      rename: (id, name) => pool.query('update products set name = $2 where id = $1', [id, name]),
      async insert(name, meanwhile) {
        const client = await pool.connect();
        await client.query('begin');
        await client.query('insert into products (name) values ($1)', [name]).then(meanwhile);
        await client.query('commit');
        client.release();
      },
      close: () => pool.end(),
    };
  },
  async TypeORM(url) {
    const columns = {
      id: { type: Number, primary: true, generated: true },
      name: { type: String },
    } as const;
    const entity = new EntitySchema<any>({ name: 'products', columns });
    const source = await new DataSource({ type: 'postgres', url, entities: [entity] }).initialize();
    const products = source.getRepository(entity);
    return {
      find: (id) => products.findOneBy({ id }),
      list: () => products.find(),
      rename: (id, name) => products.save({ id, name }),
      insert: (name, meanwhile) =>
        source.transaction((manager) => manager.save(entity, { name }).then(meanwhile)),
      close: () => source.destroy(),
    };
  },
  async Prisma(url) {
    const prisma = await prismaClient(url);
    return {
      find: (id) => prisma.products.findUnique({ where: { id } }),
      list: () => prisma.products.findMany(),
      rename: (id, name) => prisma.products.update({ where: { id }, data: { name } }),
      insert: (name, meanwhile) =>
        prisma.$transaction((tx) => tx.products.create({ data: { name } }).then(meanwhile)),
      close: () => prisma.$disconnect(),
    };
  },
  Drizzle(url) {
    const db = drizzle(url);
    const products = pgTable('products', { id: serial().primaryKey(), name: text() });
    return {
      find: (id) => db.select().from(products).where(eq(products.id, id)),
      list: () => db.select().from(products),
      rename: (id, name) => db.update(products).set({ name }).where(eq(products.id, id)),
      insert: (name, meanwhile) =>
        db.transaction((tx) => tx.insert(products).values({ name }).then(meanwhile)),
      close: () => db.$client.end(),
    };
  },
  Kysely(connectionString) {
    const db = new Kysely<any>({
      dialect: new PostgresDialect({
        pool: new pg.Pool({ connectionString }).on('error', () => undefined),
      }),
    });
    return {
      find: (id) => db.selectFrom('products').selectAll().where('id', '=', id).execute(),
      list: () => db.selectFrom('products').selectAll().execute(),
      rename: (id, name) => db.updateTable('products').set({ name }).where('id', '=', id).execute(),
      insert: (name, meanwhile) =>
        db
          .transaction()
          .execute((tx) => tx.insertInto('products').values({ name }).execute().then(meanwhile)),
      close: () => db.destroy(),
    };
  },
  Sequelize(url) {
    const db = new Sequelize(url, { logging: false });
    const products = db.define('products', { name: DataTypes.TEXT }, { timestamps: false });
    return {
      find: (id) => products.findByPk(id),
      list: () => products.findAll(),
      rename: (id, name) => products.update({ name }, { where: { id } }),
      insert: (name, meanwhile) =>
        db.transaction((transaction) => products.create({ name }, { transaction }).then(meanwhile)),
      close: () => db.close(),
    };
  },
  Knex(connection) {
    const db = knex({ client: 'pg', connection });
    return {
      find: (id) => db('products').where({ id }).first(),
      list: () => db('products'),
      rename: (id, name) => db('products').where({ id }).update({ name }),
      insert: (name, meanwhile) =>
        db.transaction((tx) => tx('products').insert({ name }).then(meanwhile)),
      close: () => db.destroy(),
    };
  },
};

describeWithPostgres()('tracking under each library', () => {
  const database = useDatabase();
  beforeAll(() => {
    // Generating needs no engine, but Prisma would download one unless this names some program.
    const env = {
      ...process.env,
      PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
      CHECKPOINT_DISABLE: '1',
    };
    execFileSync(
      'node_modules/.bin/prisma',
      ['generate', '--schema', join(__dirname, 'schema.prisma')],
      { env, stdio: 'pipe' },
    );
  }, 120_000);

  describe.each(Object.keys(ORMS))('%s', (name) => {
    let orm: Orm;
    let app: Awaited<ReturnType<typeof startTracked>>;
    beforeEach(async () => {
      orm = await ORMS[name]!(database.server.url);
      @Controller()
      class Writer {
        @Post()
        async write() {
          await orm.rename(2, 'renamed');
        }
      }
      const read = (q) =>
        q === 'list'
          ? orm.list()
          : q === 'other'
            ? database.pool.query('table notes')
            : orm.find(Number(q));
      app = await startTracked(read, { controllers: [Writer] });
      await app.warm('list', 'other', '2', '3', '4');
    });
    afterEach(() => orm.close());

    it.each(['a request', 'a job'])(
      'evicts one row and the lists for a write in %s',
      async (where) => {
        await (where === 'a job' ? orm.rename(2, 'renamed') : app.send('POST', '/'));
        expect(await app.hitsAmong('other', '3')).toEqual(['other', '3']);
        for (const q of ['list', '2']) expect((await app.ask(q)).text).toContain('renamed');
        expect(app.logs).toEqual([]);
      },
    );

    it('shows an insert once it is committed', async () => {
      await orm.insert('inserted', async () =>
        expect(await app.hitsAmong('list', '4')).toHaveLength(2),
      );
      for (const q of ['list', '4']) expect((await app.ask(q)).text).toContain('inserted');
    });
  });

  it.each(['a provider', 'a constant'])(
    "follows Prisma's merged findUnique calls, with the client as %s",
    async (kind) => {
      const prisma = await prismaClient(database.server.url);
      const together = latch();
      let arrived = 0;
      async function read(q: string) {
        if (++arrived === 4) together.open();
        await together.opened;
        return q === 'wish'
          ? prisma.wishes.findUnique({ where: { id: 1 } })
          : prisma.products.findUnique({ where: { id: Number(q) } });
      }
      const app = await startTracked(read, {
        providers: kind === 'a provider' ? [{ provide: 'prisma', useValue: prisma }] : [],
      });
      expect(await app.hitsAmong('1', '2', '3', 'wish')).toEqual([]);
      await database.pool.query("update products set name = 'renamed' where id in (1, 2, 3)");
      for (const id of '123') expect((await app.ask(id)).text).toContain('renamed');
      if (kind === 'a provider') expect((await app.ask('wish')).hit).toBe(true);
      await database.pool.query('delete from wishes');
      expect((await app.ask('wish')).json().result).toBeNull();
      await prisma.$disconnect();
    },
  );
});
