import type { IncomingMessage } from 'node:http';
import { PATH_METADATA } from '@nestjs/common/constants.js';
import { pathToRegexp } from 'path-to-regexp';
import { pathOf } from '../http/index.js';
import type { Handler } from './route.js';

const VERBS = ['post', 'put', 'patch', 'delete', 'all'] as const;
const UNPARSED = Symbol('reads its own body');

type Middleware = (request: IncomingMessage, response: unknown, next: () => void) => void;

export interface RoutingAdapter extends Record<
  (typeof VERBS)[number],
  (...args: unknown[]) => unknown
> {
  use(middleware: Middleware): unknown;
  isRouteOrderSensitive?(): boolean;
}

interface Registration {
  readonly verb: string;
  readonly pattern: RegExp;
  readonly params: number;
  readonly isUnparsed: boolean;
}

/**
 * On Express and platform-node, body parsers are middleware and run before the router. So this
 * notes the routes as Nest registers them, and hides `Content-Type` while the parsers look.
 */
export class ParserBypass {
  private readonly routes: Registration[] = [];
  private readonly hidden = new WeakMap<IncomingMessage, string>();
  private isRestoring = false;

  constructor(private readonly adapter: RoutingAdapter) {
    for (const verb of VERBS) {
      const register = adapter[verb].bind(adapter);
      adapter[verb] = (...args) => (this.note(verb, args[0], args.at(-1)), register(...args));
    }
    adapter.use((request, _response, next) => {
      const type = request.headers['content-type'];
      if (type !== undefined && this.reachesUnparsed(request)) {
        this.hidden.set(request, type);
        delete request.headers['content-type'];
      }
      next();
    });
  }

  /** Routes are planned after the parsers have been added, and before the modules' middleware. */
  add(handler: Handler): void {
    Reflect.defineMetadata(UNPARSED, true, handler);
    if (this.isRestoring) return;
    this.isRestoring = true;
    this.adapter.use((request, _response, next) => {
      if (this.hidden.has(request)) request.headers['content-type'] = this.hidden.get(request);
      next();
    });
  }

  /** Nest copies a handler's metadata to the function that it registers. */
  private note(verb: string, path: unknown, handler: unknown): void {
    if (typeof path !== 'string' || typeof handler !== 'function') return;
    if (!Reflect.hasMetadata(PATH_METADATA, handler)) return;
    const { regexp, keys } = pathToRegexp(path);
    const isUnparsed = Reflect.hasMetadata(UNPARSED, handler);
    this.routes.push({
      verb: verb.toUpperCase(),
      pattern: regexp,
      params: keys.length,
      isUnparsed,
    });
  }

  private reachesUnparsed({ method, url = '' }: IncomingMessage): boolean {
    const path = pathOf(url);
    const matches = ({ verb, pattern }: Registration): boolean =>
      (verb === method || verb === 'ALL') && pattern.test(path);
    if (!this.routes.some((route) => route.isUnparsed && matches(route))) return false;
    const found = this.routes.filter(matches);
    if (this.adapter.isRouteOrderSensitive?.() === false) found.sort((a, b) => a.params - b.params);
    // Routes on one path differ by host or version. One that needs its body parsed has it so.
    return found.every(
      ({ pattern, isUnparsed }) => isUnparsed || pattern.source !== found[0]!.pattern.source,
    );
  }
}
