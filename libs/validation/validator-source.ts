import { Scope } from '@nestjs/common';
import type { Type } from '@nestjs/common';
import { ContextIdFactory } from '@nestjs/core';
import { hashTag } from '../http/index.js';
import type { Validators } from '../http/index.js';
import { OptionError } from '../options/index.js';
import type { Route, RouteCall } from '../platform/index.js';
import type { ResourceState, ResourceValidator } from './validation.options.js';

/** A resource's state, from the user's `validator` class. */
export class ValidatorSource {
  /** Nothing for a request-scoped provider, which is resolved on each call. */
  private instance?: ResourceValidator;

  constructor(
    private readonly route: Route,
    private readonly type: Type<ResourceValidator>,
    private readonly tagPrefix: string,
  ) {}

  /** Like a guard, the class need not be listed among the providers. */
  async prepare(): Promise<void> {
    const { injector, where } = this.route;
    const scope = this.scope();
    if (scope === undefined) this.instance = await injector.create(this.type);
    else if (scope === Scope.DEFAULT) this.instance = injector.get(this.type, { strict: false });
    const sample = this.instance ?? (this.type.prototype as Partial<ResourceValidator>);
    if (typeof sample.resolve === 'function') return;
    throw new OptionError(where, 'validator', 'a class with a resolve(context) method', this.type);
  }

  async read(call: RouteCall): Promise<Validators | undefined> {
    const validator = this.instance ?? (await this.resolveFor(call));
    const state = await validator.resolve(call.context);
    return state ? { etag: this.tagOf(state), lastModified: this.timeOf(state) } : undefined;
  }

  private scope(): Scope | undefined {
    try {
      return this.route.injector.introspect(this.type).scope;
    } catch {
      return undefined;
    }
  }

  private resolveFor({ request }: RouteCall): Promise<ResourceValidator> {
    const { injector } = this.route;
    const contextId = ContextIdFactory.getByRequest(request);
    injector.registerRequestByContextId(request, contextId);
    return injector.resolve(this.type, contextId, { strict: false });
  }

  /** Hashed, because a version may hold characters that a tag may not. */
  private tagOf({ version }: ResourceState): string | undefined {
    if (version === undefined || version === null) return undefined;
    if (typeof version === 'object') throw this.mistake('version', 'a string or a number', version);
    return this.tagPrefix + hashTag(`version ${version}`);
  }

  private timeOf({ lastModified }: ResourceState): number | undefined {
    if (lastModified === undefined || lastModified === null) return undefined;
    const time = new Date(lastModified).getTime();
    if (Number.isNaN(time)) throw this.mistake('lastModified', 'a valid date', lastModified);
    return time;
  }

  private mistake(field: string, expected: string, given: unknown): Error {
    return new OptionError(`${this.type.name}.resolve`, field, expected, given);
  }
}
