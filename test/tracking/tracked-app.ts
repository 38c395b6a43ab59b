import { Controller, Get, Query } from '@nestjs/common';
import { OutputCache } from 'nestjs-output-cache';
import { postgresTracker } from 'nestjs-output-cache/postgres';
import type { PostgresTrackerOptions } from 'nestjs-output-cache/postgres';
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import pg from 'pg';
import type { Adapter } from '../support/app.js';
import { findProgram } from '../support/requirements.js';
import { startCached } from '../support/routes.js';
import type { CacheSpec } from '../support/routes.js';
import { SQL_START_TIMEOUT, startPostgres } from '../support/sql-servers.js';
import type { SqlServer } from '../support/sql-servers.js';

export const SCHEMA = `
  drop schema public cascade; create schema public;
  create table products (id serial primary key, name text, price int default 10, seen_at text);
  create table reviews (id serial primary key, product_id int references products on delete cascade on update cascade, stars int);
  create table wishes (id serial primary key, product_id int references products on delete set null on update cascade);
  create table notes (id uuid primary key, body text);
  create table audit (what text);
  create table totals (id int primary key, stars int);
  create table events (id int primary key, note text) partition by range (id);
  create table early_events partition of events for values from (0) to (100);
  create table late_events partition of events for values from (100) to (200);
  create view rated as select p.id, name, stars from products p join reviews on product_id = p.id;
  create view best as select * from rated where stars > 3;
  create function tally() returns trigger language plpgsql as $$
    begin
      update totals set stars = stars + coalesce(new.stars, 0) - coalesce(old.stars, 0);
      return null;
    end $$;
  create trigger tally after insert or update or delete on reviews for each row execute function tally();
  create function log(text) returns void language sql as 'insert into audit values ($1)';
  create function log_dynamically() returns void language plpgsql as $$
    begin execute 'insert into audit values (1)'; end $$;
  create function audited() returns bigint language sql stable begin atomic select count(*) from audit; end;
  create function audited_dynamically() returns int language plpgsql stable as $$
    declare n int; begin execute 'select count(*) from audit' into n; return n; end $$;
  insert into totals values (1, 0);
  insert into products (name) values ('one'), ('two'), ('three');
  insert into reviews (product_id, stars) values (1, 5), (2, 4);
  insert into wishes (product_id) values (1);
  insert into notes values ('aaaaaaaa-0000-0000-0000-000000000000', 'first');`;

/** Runs SQL from another process, where no tracker sees it. */
export const psql = (url: string, sql: string) =>
  promisify(execFile)(findProgram('psql')!, ['-qX', '-v', 'ON_ERROR_STOP=1', url, '-c', sql]);

/** Call inside `describe`. Each test starts with `SCHEMA`. */
export function useDatabase() {
  const database = {
    server: undefined as unknown as SqlServer,
    pool: undefined as unknown as pg.Pool,
  };
  beforeAll(async () => {
    database.server = await startPostgres();
    database.pool = new pg.Pool({ connectionString: database.server.url }).on(
      'error',
      () => undefined,
    );
  }, SQL_START_TIMEOUT);
  beforeEach(() => database.pool.query(SCHEMA));
  afterAll(async () => {
    await database.pool.end();
    await database.server.close();
  });
  return database;
}

interface TrackedSpec extends CacheSpec {
  adapter?: Adapter;
  tracker?: PostgresTrackerOptions;
}

/** An application whose one route, with no tags, answers `/?q=…` with what `read` gives. */
export async function startTracked(
  read: (q: string) => unknown,
  { adapter = 'express', tracker, controllers = [], ...spec }: TrackedSpec = {},
) {
  @Controller()
  class Reader {
    @Get()
    @OutputCache({ duration: '1h' })
    async read(@Query('q') q: string) {
      return { result: (await read(q)) ?? null };
    }
  }
  const cache = { tracking: [postgresTracker(tracker)], ...spec.cache };
  const app = await startCached(adapter, [Reader, ...controllers], { ...spec, cache });
  const ask = (q: string) => app.get(`/?q=${encodeURIComponent(q)}`, { host: 'app.test' });
  return {
    ...app,
    ask,
    /** Asks twice, and expects a hit. */
    async warm(...questions: string[]) {
      for (const q of questions) {
        await ask(q);
        expect([q, (await ask(q)).cacheStatus]).toEqual([q, expect.stringContaining('; hit')]);
      }
    },
    /** Those of the questions that are still hits. */
    async hitsAmong(...questions: string[]) {
      const replies = await Promise.all(questions.map(ask));
      return questions.filter((_, index) => replies[index]!.hit);
    },
  };
}

export const rowsFrom = (pool: Pick<pg.Pool, 'query'>) => async (sql: string) =>
  (await pool.query(sql)).rows;
