import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Handler } from './route.js';

type Hook = (request: { raw: IncomingMessage }, ...rest: never[]) => Promise<void>;

interface RouteOptions {
  config?: { [UNPARSED]?: 'every type' | 'other types' };
  preParsing?: Hook | Hook[];
  preValidation?: Hook | Hook[];
}

export interface RouteHooks {
  addHook(name: 'onRoute', hook: (route: RouteOptions) => void): void;
}

/** Where `@RouteConfig` keeps its value; the adapter is not a dependency, so it is spelled out. */
const ROUTE_CONFIG = '__fastify_route_config__';
const UNPARSED = 'unparsedBody';
const BODY_HEADERS = ['content-type', 'content-length', 'transfer-encoding'];

/** Nest parses these on every adapter. */
const ALWAYS_PARSED = /^application\/(json|x-www-form-urlencoded)\s*(;|$)/i;

/**
 * Fastify reads a body whole, or refuses it if no parser knows its type. Parsers belong to the
 * whole application, so chosen routes instead hide their body for as long as Fastify looks.
 */
export class UnparsedBodies {
  private readonly hidden = new WeakMap<IncomingMessage, IncomingHttpHeaders>();

  constructor(fastify: RouteHooks) {
    fastify.addHook('onRoute', (route) => {
      const which = route.config?.[UNPARSED];
      if (!which) return;
      route.preParsing = [route.preParsing ?? [], this.hide(which === 'every type')].flat();
      route.preValidation = [this.restore, route.preValidation ?? []].flat();
    });
  }

  add(handler: Handler, ofEveryType: boolean): void {
    const config = Reflect.getMetadata(ROUTE_CONFIG, handler) as object | undefined;
    Reflect.defineMetadata(
      ROUTE_CONFIG,
      { ...config, [UNPARSED]: ofEveryType ? 'every type' : 'other types' },
      handler,
    );
  }

  private readonly hide =
    (ofEveryType: boolean): Hook =>
    ({ raw }) => {
      if (ofEveryType || !ALWAYS_PARSED.test(raw.headers['content-type'] ?? '')) {
        this.hidden.set(raw, { ...raw.headers });
        for (const name of BODY_HEADERS) delete raw.headers[name];
      }
      return Promise.resolve();
    };

  private readonly restore: Hook = ({ raw }) => {
    const headers = this.hidden.get(raw) ?? {};
    for (const name of BODY_HEADERS) if (name in headers) raw.headers[name] = headers[name];
    return Promise.resolve();
  };
}
