import { userTag } from '../engine/index.js';
import { OptionError, is } from '../options/index.js';
import type { HttpRequest, Route, RouteCall } from '../platform/index.js';

/** A function of the request. Its parameter may be annotated as Express's or Fastify's request. */
export type FromRequest<T> = { call(request: HttpRequest): T }['call'];

/** Strings, in which `{id}` stands for a route parameter, or a function of the request. */
export type Tags = readonly string[] | FromRequest<readonly string[]>;

export const tagsRule = is.either(is.texts, is.function);

const PLACEHOLDER = /\{([^{}]+)\}/g;

/** The tags of all levels of a route's options, added up. */
export class RouteTags {
  readonly templates: readonly string[];
  private readonly functions: readonly FromRequest<readonly string[]>[];

  constructor(
    private readonly route: Route,
    levels: readonly ({ tags?: Tags } | undefined)[],
  ) {
    const given = levels.map((level) => level?.tags ?? []);
    this.templates = [
      ...new Set(given.flatMap((tags) => (typeof tags === 'function' ? [] : tags))),
    ];
    this.functions = given.filter((tags) => typeof tags === 'function');
    for (const template of this.templates) {
      for (const [, name = ''] of template.matchAll(PLACEHOLDER)) {
        requireParam(route, 'tags', name, template);
      }
    }
  }

  get isEmpty(): boolean {
    return this.templates.length + this.functions.length === 0;
  }

  /** As the user names them. */
  resolve(call: RouteCall): string[] {
    const computed = this.functions.flatMap((compute) => {
      const tags = compute(call.request);
      if (is.texts.test(tags)) return tags;
      const expected = `a function that returns ${is.texts.expected}`;
      throw new OptionError(this.route.where, 'tags', expected, tags);
    });
    const filled = this.templates.map((template) =>
      template.replace(PLACEHOLDER, (_, name: string) => call.param(name) ?? ''),
    );
    return [...filled.filter(Boolean), ...computed];
  }

  /** As the engine names them. */
  forEngine(call: RouteCall): string[] {
    return this.resolve(call).map(userTag);
  }
}

export function requireParam(route: Route, option: string, name: string, given: unknown): void {
  if (route.params.has(name)) return;
  const known = [...route.params].join(', ') || 'none';
  const expected = `limited to the route's parameters (it has: ${known}; not "${name}")`;
  throw new OptionError(route.where, option, expected, given);
}
