/** Where features add to what an eviction does. */
export class EvictionHooks {
  /** Each names further tags under which responses for a path are kept. */
  readonly pathAliases: ((path: string) => readonly string[])[] = [];

  /** Told of each eviction that the application asks for, as it begins. */
  readonly listeners: ((tags: readonly string[]) => void)[] = [];

  /** Run after the store's eviction, also a failed one. A rejection reaches the caller. */
  readonly downstream: ((tags: readonly string[]) => Promise<void>)[] = [];
}
