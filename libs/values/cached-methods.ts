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

  onModuleInit(): void {
    for (const { instance } of this.wrappers()) if (isRecord(instance)) owners.set(instance, this);
  }

  onApplicationShutdown(): void {
    if (applications.includes(this)) applications.splice(applications.indexOf(this), 1);
  }

  private wrappers(): {
    metatype: unknown;
    instance: unknown;
    isDependencyTreeStatic(): boolean;
  }[] {
    return [...this.modules.values()].flatMap(({ providers, controllers }) => [
      ...providers.values(),
      ...controllers.values(),
    ]);
  }
}
