import { isPromise } from '../common/index.js';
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
  /** Of each template: text and parameter names by turns. */
  private readonly pieces: readonly string[][];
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
    this.pieces = this.templates.map((template) => {
      const pieces = template.split(PLACEHOLDER);
      for (let at = 1; at < pieces.length; at += 2)
        requireParam(route, 'tags', pieces[at]!, template);
      return pieces;
    });
  }

  get isEmpty(): boolean {
    return this.templates.length + this.functions.length === 0;
  }

  /** The templates with their parameters filled in, as the user names tags. */
  filled(call: RouteCall): string[] {
    const tags = [];
    for (const pieces of this.pieces) {
      let tag = pieces[0]!;
      for (let at = 1; at < pieces.length; at += 2)
        tag += (call.param(pieces[at]!) ?? '') + pieces[at + 1]!;
      if (tag) tags.push(tag);
    }
    return tags;
  }

  /** What a tag function has returned. */
  checked(tags: unknown): readonly string[] {
    if (is.texts.test(tags)) return tags as string[];
    // The rejection of an async function would end the process.
    if (isPromise(tags)) tags.catch(() => undefined);
    const expected = `a function that returns ${is.texts.expected}`;
    throw new OptionError(this.route.where, 'tags', expected, tags);
  }

  /** As the engine names them. Nothing if a function fails: the response must then not be kept. */
  forEngine(call: RouteCall): string[] | undefined {
    try {
      const tags = this.filled(call);
      for (const compute of this.functions)
        tags.push(...this.checked(compute(call.request, undefined as never)));
      return tags.map(userTag);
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
