import { types } from 'node:util';
import { Logger } from '@nestjs/common';
import type { Route } from '../platform/index.js';

/**
 * A function in a route's options runs before the pipes, so it meets requests that they will
 * refuse. If it trips over one, the request goes on uncached, and the pipes have their say.
 */
export class OptionFailure {
  private hasWarned = false;

  /** Throws the error again, unless it is what reading a missing field gives. */
  excuse(error: unknown, route: Route): void {
    if (!types.isNativeError(error) || error.name !== 'TypeError') throw error;
    if (this.hasWarned) return;
    this.hasWarned = true;
    new Logger('CacheModule').warn(
      `${route.where}: a function in its cache options failed (${error.message}). ` +
        'Requests for which it fails go on without it, and are not cached.',
    );
  }
}
