import { Injectable } from '@nestjs/common';
import { userTag } from '../engine/index.js';
import { OptionError, is, toMilliseconds } from '../options/index.js';
import type { Duration } from '../options/index.js';
import { DependencyScope } from './dependency-scope.js';

/** Lets any provider speak for the response or value being computed. Outside one, it does nothing. */
@Injectable()
export class CacheScope {
  constructor(private readonly scope: DependencyScope) {}

  addTags(...tags: string[]): void {
    if (!is.texts.test(tags)) throw new OptionError('addTags', 'tags', 'non-empty strings', tags);
    for (const caller of this.scope.callers()) caller.add(tags.map(userTag));
  }

  /** Sets the lifetime of the innermost response or value alone. */
  setDuration(duration: Duration): void {
    const milliseconds = toMilliseconds(duration, 'setDuration');
    const [caller, ...others] = this.scope.callers();
    if (others.length > 0) this.noStore();
    else if (caller) caller.duration = milliseconds;
  }

  /** Keeps it out of the cache, and with it all that is built from it. */
  noStore(): void {
    for (const caller of this.scope.callers()) caller.isStorable = false;
  }
}
