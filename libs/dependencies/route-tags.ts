import { userTag } from '../engine/index.js';
import { OptionError, is } from '../options/index.js';
import type { HttpRequest, Route, RouteCall } from '../platform/index.js';
import { Dependencies } from './dependencies.js';
import { OptionFailure } from './option-failure.js';

/** A function of the request. Its parameter may be annotated as Express's or Fastify's request. */
export type FromRequest<T> = { call(request: HttpRequest): T }['call'];

/** Strings, in which `{id}` stands for a route parameter, or a function of the request. */
export type Tags = readonly string[] | FromRequest<readonly string[]>;

type TagFunction = (request: HttpRequest, result: never) => readonly string[];

export const tagsRule = is.either(is.texts, is.function);

const PLACEHOLDER = /\{([^{}]+)\}/g;

/** The tags of all levels of a route's options, added up. */
export class RouteTags {
  readonly templates: readonly string[];
  readonly functions: readonly TagFunction[];
  private readonly failure = new OptionFailure();

  constructor(
    private readonly route: Route,
    levels: readonly ({ tags?: readonly string[] | TagFunction } | undefined)[],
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

  /** The templates with their parameters filled in, as the user names tags. */
  filled(call: RouteCall): string[] {
    return this.templates
      .map((template) => template.replace(PLACEHOLDER, (_, name: string) => call.param(name) ?? ''))
      .filter(Boolean);
  }

  computed(compute: TagFunction, call: RouteCall, result?: unknown): readonly string[] {
    const tags = compute(call.request, result as never);
    if (is.texts.test(tags)) return tags;
    const expected = `a function that returns ${is.texts.expected}`;
    throw new OptionError(this.route.where, 'tags', expected, tags);
  }

  /** As the engine names them. Nothing if a function fails: the response must then not be kept. */
  forEngine(call: RouteCall): string[] | undefined {
    try {
      const computed = this.functions.flatMap((compute) => this.computed(compute, call));
      return [...this.filled(call), ...computed].map(userTag);
    } catch (error) {
      this.failure.excuse(error, this.route);
      Dependencies.of(call.exchange).isStorable = false;
      return undefined;
    }
  }
}

export function requireParam(route: Route, option: string, name: string, given: unknown): void {
  if (route.params.has(name)) return;
  const known = [...route.params].join(', ') || 'none';
  const expected = `limited to the route's parameters (it has: ${known}; not "${name}")`;
  throw new OptionError(route.where, option, expected, given);
}
