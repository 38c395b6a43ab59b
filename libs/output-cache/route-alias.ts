import { internalTag } from '../engine/index.js';
import { keyPart, pathSegments } from '../http/index.js';
import type { Route, RouteCall } from '../platform/index.js';

/**
 * With `varyByRoute`, many paths share one entry, and `evictByPath` must reach it by any of them.
 * So the entry gets a tag that can be worked out from a path alone.
 */
export class RouteAlias {
  /** Nothing where a pattern has wildcards or optional parts; then the tag covers the route. */
  private readonly pattern: readonly string[] | undefined;

  constructor(
    private readonly route: Route,
    private readonly params: readonly string[],
  ) {
    const [path = '', ...others] = route.paths;
    const segments = path.split('/').filter(Boolean);
    const isPlain = others.length === 0 && segments.every((each) => /^(:\w+|[\w.~-]+)$/.test(each));
    this.pattern = isPlain ? segments : undefined;
  }

  tagOf(call: RouteCall): string {
    return this.tag((name) => call.param(name));
  }

  /** Compares from the end, because a version prefix is not part of the pattern. */
  tagsFor(path: string): string[] {
    const { pattern } = this;
    if (!pattern) return [this.tag(() => undefined)];
    const segments = pathSegments(path);
    const at = (index: number): string | undefined => segments.at(index - pattern.length);
    const literal = pattern.findLastIndex((part) => !part.startsWith(':'));
    const fits = literal < 0 || at(literal)?.toLowerCase() === pattern[literal]?.toLowerCase();
    return fits ? [this.tag((name) => at(pattern.indexOf(`:${name}`)))] : [];
  }

  private tag(valueOf: (name: string) => string | undefined): string {
    const values = this.pattern ? this.params.map((name) => keyPart(valueOf(name))) : [];
    return internalTag(`route ${this.route.label} ${values.join('').toLowerCase()}`);
  }
}
