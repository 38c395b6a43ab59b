import { Inject, Injectable } from '@nestjs/common';
import { RouteTags } from '../dependencies/index.js';
import { CredentialsRule } from '../http/index.js';
import {
  MODULE_OPTIONS,
  OptionError,
  checkOptions,
  mergeOptions,
  withPresets,
} from '../options/index.js';
import { RoutePipeline, answersReads, optionsOn } from '../platform/index.js';
import type { Route, Stage } from '../platform/index.js';
import { prohibitionsOf } from './directives.js';
import { EXPIRATION, RESPONSE_CACHE } from './response-cache.decorator.js';
import { expirationSchema, fromExpiration, responseCacheSchema } from './response-cache.options.js';
import type {
  HttpCacheExpirationOptions,
  ResponseCacheModuleOptions,
  ResponseCacheOptions,
} from './response-cache.options.js';
import { ResponseCacheStage } from './response-cache.stage.js';

const EXPIRATION_DEFAULTS: ResponseCacheOptions = { duration: 60 };

@Injectable()
export class ResponseCachePlanner {
  private readonly module: ResponseCacheModuleOptions;

  constructor(
    @Inject(MODULE_OPTIONS) options: { responseCache?: ResponseCacheModuleOptions },
    pipeline: RoutePipeline,
    private readonly credentials: CredentialsRule,
  ) {
    this.module = options.responseCache ?? {};
    this.withProfiles([], 'CacheModule');
    pipeline.register('responseCache', (route) => this.plan(route));
  }

  private plan(route: Route): Stage | undefined {
    const where = `@ResponseCache on ${route.where}`;
    const expirations = optionsOn<HttpCacheExpirationOptions>(route, EXPIRATION);
    const own = optionsOn<ResponseCacheOptions>(route, RESPONSE_CACHE).flatMap((options, level) => {
      const expiration = expirations[level];
      if (options !== undefined) checkOptions(responseCacheSchema, options, where);
      if (expiration === undefined) return options ?? [];
      checkOptions(expirationSchema, expiration, `@HttpCacheExpiration on ${route.where}`);
      return [options ?? {}, fromExpiration(expiration)];
    });
    if (own.length === 0 && !this.module.everyRoute) return undefined;

    const sendsExpires = expirations.some(Boolean);
    const levels = this.withProfiles(own, where);
    const options = mergeOptions([sendsExpires ? EXPIRATION_DEFAULTS : undefined, ...levels]);
    const hasLifetime = prohibitionsOf(options) === undefined;
    if (
      hasLifetime &&
      (options.duration ?? options.sharedDuration ?? options.cdnDuration) === undefined
    ) {
      const expected = "given, unless noStore is true or location is 'none'";
      throw new OptionError(where, 'duration', expected, undefined);
    }
    const isRead = answersReads(route) && route.endsWith !== 'events';
    if (hasLifetime && !isRead) return undefined;
    const tags = new RouteTags(route, isRead ? levels : []);
    return new ResponseCacheStage(options, tags, sendsExpires, this.credentials);
  }

  private withProfiles(
    own: readonly ResponseCacheOptions[],
    where: string,
  ): ResponseCacheOptions[] {
    return withPresets(
      [this.module.defaults, ...own],
      'profile',
      this.module.profiles ?? {},
      where,
    );
  }
}
