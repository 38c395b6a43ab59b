export interface Row {
  id: number;
  name: string;
  inStock: boolean;
}

const WORDS = 'oak steel linen glass copper wool lamp chair shelf basket table round tall'.split(
  ' ',
);

/** Varied enough to compress as real data does, and the same in every process. */
export function product(id: number): object {
  const scattered = Math.imul(id + 1, 2_654_435_761) >>> 0;
  const words = (length: number): string =>
    Array.from({ length }, (_, index) => WORDS[(scattered >>> index) % WORDS.length]).join(' ');
  return {
    id,
    sku: scattered.toString(36),
    name: words(3),
    description: words(14),
    priceCents: scattered % 50_000,
    stock: scattered % 200,
    tags: words(2).split(' '),
  };
}

const products = (length: number): object[] => Array.from({ length }, (_, id) => product(id));

/** About 1 kB and 100 kB as JSON. */
export const PAYLOADS = { small: products(5), large: products(490) };

export type Size = keyof typeof PAYLOADS;

export const row = (id: number): Row => ({ id, name: `Product ${id}`, inStock: id % 3 > 0 });
