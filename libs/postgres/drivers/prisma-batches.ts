import { types } from 'node:util';
import { Dependencies } from '../../dependencies/index.js';
import type { DependencyScope } from '../../dependencies/index.js';
import { patch } from './patch.js';
import type { PgQuery } from './pg-patch.js';

interface DataLoader {
  readonly options: object;
}

/** How Prisma ends the SELECTs that it writes. */
const GENERATED_SELECT = /^SELECT "[^]* OFFSET \$\d+$/;

/**
 * Prisma gathers the `findUnique` calls of one tick, from any requests, and runs them all in the
 * context of the first. This tells whom such a query is really for.
 */
export class PrismaBatches {
  private readonly loaders = new Set<DataLoader>();
  private readonly callers = new WeakMap<object, Dependencies>();
  private readonly batches = new WeakSet<Dependencies>();
  private readonly undo: (() => void)[] = [];

  constructor(private readonly scope: DependencyScope) {
    scope.filling ??= new Set();
  }

  /** Follows the provider if it is a Prisma client, or holds one in a field. */
  inspect(provider: object): void {
    const fields = types.isProxy(provider)
      ? []
      : Object.values(Object.getOwnPropertyDescriptors(provider)).map(
          ({ value }) => value as unknown,
        );
    for (const candidate of [provider, ...fields]) {
      const loader = loaderOf(candidate);
      if (loader && !this.loaders.has(loader)) this.follow(loader);
    }
  }

  readersOf(text: string, { rowMode }: PgQuery): readonly Dependencies[] {
    const { current, filling } = this.scope;
    // From a client that is not followed, it may be for any computation that is under way.
    const mayBeShared =
      rowMode === 'array' && !(current && this.batches.has(current)) && GENERATED_SELECT.test(text);
    if (mayBeShared) return [...filling!, ...(current ? [current] : [])];
    return current ? [current] : [];
  }

  stop(): void {
    for (const each of this.undo) each();
  }

  private follow(loader: DataLoader): void {
    const { scope, callers } = this;
    this.loaders.add(loader);
    this.undo.push(
      patch(
        loader,
        'request',
        (original) =>
          function (request) {
            if (scope.current) callers.set(request as object, scope.current);
            return original.call(this, request);
          },
      ),
      ...['singleLoader', 'batchLoader'].map((name) =>
        patch(
          loader.options,
          name,
          (original) => (requests) =>
            this.load([requests].flat() as object[], () => original.call(loader.options, requests)),
        ),
      ),
    );
  }

  private async load(requests: object[], run: () => unknown): Promise<unknown> {
    const callers = requests.flatMap((request) => this.callers.get(request) ?? []);
    const batch = new Dependencies();
    this.batches.add(batch);
    for (const { fencedAt } of callers)
      if (fencedAt !== undefined) batch.fencedAt = Math.max(fencedAt, batch.fencedAt ?? 0);
    try {
      return await this.scope.run(batch, run);
    } finally {
      batch.onSettled?.();
      for (const caller of callers) caller.absorb(batch);
    }
  }
}

function loaderOf(client: unknown): DataLoader | undefined {
  try {
    const loader = (client as { _requestHandler?: { dataloader?: DataLoader } } | undefined)
      ?._requestHandler?.dataloader;
    return typeof loader?.options === 'object' &&
      'batchLoader' in loader.options &&
      'singleLoader' in loader.options
      ? loader
      : undefined;
  } catch {
    // A provider may be a proxy that works only inside a request.
    return undefined;
  }
}
