import { Inject, Injectable } from '@nestjs/common';
import { ResourceLocks } from '../engine/index.js';
import { CredentialsRule, isRead, isSafe } from '../http/index.js';
import { MODULE_OPTIONS, OptionError, checkOptions, mergeOptions } from '../options/index.js';
import { InternalRequests, RoutePipeline, answersReads, optionsOn } from '../platform/index.js';
import type { Route, Stage } from '../platform/index.js';
import { ReadValidation } from './read-validation.js';
import { VALIDATION } from './validation.decorator.js';
import { validationSchema } from './validation.options.js';
import type { HttpCacheValidationOptions, ValidationModuleOptions } from './validation.options.js';
import { ValidatorSource } from './validator-source.js';
import { WriteValidation, shapeOf } from './write-validation.js';

@Injectable()
export class ValidationPlanner {
  private readonly module: ValidationModuleOptions;

  constructor(
    @Inject(MODULE_OPTIONS) options: { validation?: ValidationModuleOptions },
    private readonly pipeline: RoutePipeline,
    private readonly requests: InternalRequests,
    private readonly locks: ResourceLocks,
    private readonly credentials: CredentialsRule,
  ) {
    this.module = options.validation ?? {};
    pipeline.register('validation', (route, all) => this.plan(route, all));
  }

  private plan(route: Route, all: readonly Route[]): Stage | undefined {
    const where = `@HttpCacheValidation on ${route.where}`;
    const [onClass, onMethod] = optionsOn<HttpCacheValidationOptions>(route, VALIDATION);
    const own = [onClass, onMethod].filter((each) => each !== undefined);
    if ((own.length === 0 && !this.module.everyRoute) || route.endsWith === 'events')
      return undefined;
    for (const options of own) checkOptions(validationSchema, options, where);
    const options = mergeOptions([this.module.defaults, ...own]);

    if (isSafe(route.method) && !answersReads(route)) return undefined;
    if (!options.validator && !answersReads(route) && !hasGet(route, all)) {
      if (!onMethod) return undefined;
      const expected = "given, because no GET route on this URL tells the resource's current state";
      throw new OptionError(where, 'validator', expected, undefined);
    }
    const tagPrefix = options.etag === 'weak' ? 'W/' : '';
    const source = options.validator && new ValidatorSource(route, options.validator, tagPrefix);
    if (source) this.pipeline.beforeStart(() => source.prepare());
    const reads = new ReadValidation(options, source, this.requests, this.credentials);
    const writes = new WriteValidation(options, source, this.requests, this.locks);
    return {
      policy: { ...options, validator: options.validator?.name },
      vary: options.varyByHeader,
      run(call, next) {
        if (isRead(call.request.method)) return reads.run(call, next);
        return isSafe(call.request.method) ? next() : writes.run(call, next);
      },
    };
  }
}

function hasGet(write: Route, all: readonly Route[]): boolean {
  const shapes = write.paths.map(shapeOf);
  return all.some(
    ({ method, paths }) =>
      (method === 'GET' || method === 'ALL') &&
      paths.some((path) => shapes.includes(shapeOf(path))),
  );
}
