import { Injectable } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { isRecord } from '../options/index.js';
import { CacheService } from './cache.service.js';

const owners = new WeakMap<object, CachedMethods>();
const applications: CachedMethods[] = [];

/** Leads a `@Cached` method, which is given no injector, to the cache of its application. */
@Injectable()
export class CachedMethods {
  constructor(
    readonly cache: CacheService,
    private readonly modules: ModulesContainer,
  ) {
    applications.push(this);
  }

  /** An instance that Nest makes later belongs to the latest application. None in a unit test. */
  static of(instance: object): CachedMethods | undefined {
    return owners.get(instance) ?? applications.at(-1);
  }

  isRequestScoped(type: unknown): boolean {
    return this.wrappers().some(
      (wrapper) => wrapper.metatype === type && !wrapper.isDependencyTreeStatic(),
    );
  }

  /** What every node calls this singleton: its module, its token, and which of several such it is. */
  providerNameOf(instance: object): string | undefined {
    const wrappers = this.wrappers().filter(({ isAlias }) => !isAlias);
    const own = wrappers.find((wrapper) => wrapper.instance === instance);
    if (!own) return undefined;
    const name = nameOf(own);
    return `${name}.${wrappers.filter((each) => nameOf(each) === name).indexOf(own)}`;
  }

  onModuleInit(): void {
    for (const { instance } of this.wrappers()) if (isRecord(instance)) owners.set(instance, this);
  }

  onApplicationShutdown(): void {
    if (applications.includes(this)) applications.splice(applications.indexOf(this), 1);
  }

  private wrappers(): Wrapper[] {
    return [...this.modules.values()].flatMap(({ providers, controllers }) => [
      ...providers.values(),
      ...controllers.values(),
    ]);
  }
}

interface Wrapper {
  readonly name: unknown;
  readonly host?: { readonly name: string };
  readonly metatype: unknown;
  readonly instance: unknown;
  readonly isAlias: boolean;
  isDependencyTreeStatic(): boolean;
}

const nameOf = ({ host, name }: Wrapper): string => `${host?.name}.${String(name)}`;
