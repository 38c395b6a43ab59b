import { sql } from 'kysely';
import type { Insertable } from 'kysely';
import type { Database, Tables } from './database.js';

const PRODUCT_COLUMNS = sql`
  name text not null,
  description text not null,
  category text not null,
  price_cents integer not null,
  stock integer not null`;

const SCHEMA = [
  sql`create table if not exists products (
    id integer generated always as identity primary key, ${PRODUCT_COLUMNS})`,
  sql`create index if not exists products_by_name on products (name, id)`,
  sql`create index if not exists products_by_price on products (price_cents, id)`,
  sql`create index if not exists products_by_category on products (category, id)`,
  sql`create table if not exists staged_products (
    import_id uuid, line integer, ${PRODUCT_COLUMNS}, primary key (import_id, line))`,
  sql`create table if not exists reviews (
    id integer generated always as identity primary key,
    product_id integer not null references products on delete cascade,
    author text not null,
    stars integer not null,
    comment text not null)`,
  sql`create index if not exists reviews_by_product on reviews (product_id, id)`,
  sql`create table if not exists orders (
    id integer generated always as identity primary key,
    product_id integer references products on delete set null,
    customer text not null,
    price_cents integer not null,
    status text not null default 'placed',
    version integer not null default 1)`,
  sql`create index if not exists orders_by_customer on orders (customer, id)`,
  sql`create index if not exists orders_by_product on orders (product_id)`,
  sql`create index if not exists orders_to_ship on orders (id) where status = 'placed'`,
  sql`create or replace view product_ratings as
    select products.id, name, avg(stars)::float8 as stars, count(*)::integer as reviews
    from products join reviews on product_id = products.id group by products.id`,
];

const SAMPLE_COUNT = 2000;
const MATERIALS = ['Oak', 'Steel', 'Linen', 'Glass', 'Copper', 'Wool', 'Bamboo'];
const KINDS = ['lamp', 'chair', 'shelf', 'basket', 'table'];

function sampleProduct(number: number): Insertable<Tables['products']> {
  const material = MATERIALS[number % MATERIALS.length]!;
  const kind = KINDS[number % KINDS.length]!;
  return {
    name: `${material} ${kind} no. ${number}`,
    description: `A ${kind} in ${material.toLowerCase()}, ${20 + (number % 90)} cm tall.`,
    category: kind,
    priceCents: 500 + ((number * 7919) % 49_500),
    stock: (number * 31) % 200,
  };
}

/** Creates what is missing, and fills an empty catalogue with the same products every time. */
export function prepareDatabase(database: Database): Promise<void> {
  return database.transaction().execute(async (transaction) => {
    // Shops that start together take turns.
    await sql`select pg_advisory_xact_lock(hashtext('shop schema'))`.execute(transaction);
    for (const statement of SCHEMA) await statement.execute(transaction);

    if (await transaction.selectFrom('products').select('id').limit(1).executeTakeFirst()) return;
    const samples = Array.from({ length: SAMPLE_COUNT }, (_, index) => sampleProduct(index + 1));
    await transaction.insertInto('products').values(samples).execute();
  });
}
