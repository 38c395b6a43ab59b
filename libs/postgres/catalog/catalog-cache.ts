import { Logger } from '@nestjs/common';
import type { Awaitable } from '../../common/index.js';
import { messageOf, withTimeout } from '../../engine/index.js';
import type { CatalogData } from './catalog-query.js';
import type { Catalog } from './catalog.js';

/** Runs `CATALOG_QUERY`, and gives its text. */
export type CatalogLoader = () => Promise<string>;

/** The longest that queries wait for one load. They then count as not understood. */
const LONGEST_WAIT = 2000;
const RETRY_AFTER = 5000;
/** A catalogue of this age is read again in the background, for migrations that nobody announced. */
const MAX_AGE = 55_000;
const MAX_MISSING_NAMES = 1000;

/** One database's catalogue, loaded on demand and again after DDL. */
export class CatalogCache {
  private catalog?: Catalog;
  private text?: string;
  private loading?: Promise<Catalog | undefined>;
  private nextLoadAt = 0;
  private generation = 0;
  private hasWarned = false;
  private readonly missing = new Set<string>();

  constructor(
    private readonly build: (data: CatalogData) => Catalog,
    private readonly onSilentChange: () => void,
  ) {}

  /** Never rejects. Without a loader, it gives what it has. */
  get(loader: CatalogLoader | undefined): Awaitable<Catalog | undefined> {
    if (!loader) return this.catalog;
    if (!this.loading && performance.now() >= this.nextLoadAt)
      this.loading = withTimeout(this.load(loader), LONGEST_WAIT).catch(() => undefined);
    return this.catalog ?? this.loading;
  }

  get atHand(): Catalog | undefined {
    return this.catalog;
  }

  forget(): void {
    this.catalog = this.loading = undefined;
    this.nextLoadAt = 0;
    this.generation++;
  }

  /** A name that is missing may be new. Says whether that is worth another load: once for each. */
  doubt(name: string): boolean {
    if (this.missing.has(name) || this.missing.size >= MAX_MISSING_NAMES) return false;
    this.missing.add(name);
    this.forget();
    return true;
  }

  private async load(loader: CatalogLoader): Promise<Catalog | undefined> {
    const { generation } = this;
    try {
      const text = await loader();
      if (generation !== this.generation) return await this.get(loader);
      if (this.catalog && text !== this.text) this.onSilentChange();
      this.text = text;
      this.nextLoadAt = performance.now() + MAX_AGE;
      return (this.catalog = this.build(JSON.parse(text) as CatalogData));
    } catch (error) {
      this.nextLoadAt = performance.now() + RETRY_AFTER;
      if (!this.hasWarned) {
        new Logger('PostgresTracker').warn(
          `The catalogue could not be read (${messageOf(error)}). Until it can, every write evicts all that has read the database.`,
        );
      }
      this.hasWarned = true;
      return undefined;
    } finally {
      if (generation === this.generation) this.loading = undefined;
    }
  }
}
