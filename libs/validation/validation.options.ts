import type { ExecutionContext, Type } from '@nestjs/common';
import type { FromRequest } from '../dependencies/index.js';
import { is } from '../options/index.js';
import type { Schema } from '../options/index.js';

export interface ResourceState {
  /** Changes whenever the representation does. The ETag is made from it. */
  version?: string | number | bigint;
  /** A date, milliseconds since the epoch, or text that `Date` can read. */
  lastModified?: Date | number | string;
}

type MaybeState = ResourceState | null | undefined;

/** Tells a resource's current state. It runs after guards and before pipes. */
export interface ResourceValidator {
  /** Nothing if the resource does not exist. */
  resolve(context: ExecutionContext): MaybeState | Promise<MaybeState>;
}

export interface HttpCacheValidationOptions {
  /** A weak tag never satisfies `If-Match`. Default: `'strong'`. */
  etag?: 'strong' | 'weak';
  mustRevalidate?: boolean;
  proxyRevalidate?: boolean;
  noCache?: boolean;
  /** Added to `Vary`. */
  varyByHeader?: readonly string[];
  /** A write with no precondition gets 428. Default: `false`. */
  required?: boolean;
  /** Default: the state is what GET on the same URL gives. */
  validator?: Type<ResourceValidator>;
  /** Names what writes take turns on. Default, and where it gives nothing: the route's path. */
  resource?: FromRequest<string | undefined | Promise<string | undefined>>;
}

export interface ValidationModuleOptions {
  defaults?: HttpCacheValidationOptions;
  /** Applies `defaults` to routes that have no decorator. Default: `false`. */
  everyRoute?: boolean;
}

export const validationSchema: Schema<HttpCacheValidationOptions> = {
  etag: is.oneOf('strong', 'weak'),
  mustRevalidate: is.boolean,
  proxyRevalidate: is.boolean,
  noCache: is.boolean,
  varyByHeader: is.headerNames,
  required: is.boolean,
  resource: is.function,
  validator: is.rule(
    'an injectable class with a resolve(context) method',
    (value) => typeof value === 'function' && value.prototype !== undefined,
  ),
};

export const validationModuleSchema: Schema<ValidationModuleOptions> = {
  defaults: is.object(validationSchema),
  everyRoute: is.boolean,
};
