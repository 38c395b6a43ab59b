import type { IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Inject, Injectable, Logger } from '@nestjs/common';
import { isEntry } from '../engine/index.js';
import { MODULE_OPTIONS } from '../options/index.js';
import { purposeOf } from '../platform/index.js';
import type { Entry } from '../stores/index.js';
import { firstDifference } from './first-difference.js';
import type { ResponseQuery } from './response-query.js';
import { storedIn } from './stored-response.js';
import type { StoredResponse } from './stored-response.js';

const MAX_AT_ONCE = 8;
const MAX_A_SECOND = 50;
const MAX_BODY = 4 * 2 ** 20;
/** Milliseconds that a write is given to evict, before a difference is blamed on the cache. */
const GRACE = 100;

/** Computes a share of hits again, in the background, and removes an entry that proves wrong. */
@Injectable()
export class Verifier {
  private readonly share: number;
  private readonly warned = new Set<string>();
  private running = 0;
  private second = 0;
  private startedThisSecond = 0;

  constructor(@Inject(MODULE_OPTIONS) { outputCache }: { outputCache?: { verify?: number } }) {
    this.share = outputCache?.verify ?? 0;
  }

  sample(query: ResponseQuery, entry: Entry, route: string): void {
    if (this.share === 0 || Math.random() >= this.share || purposeOf(query.exchange.request))
      return;
    const { head, bodies } = storedIn(entry);
    if (bodies.identity.length > MAX_BODY || head.headers['content-encoding'] || !this.takeTurn())
      return;
    const done = this.verify(query, entry, route)
      // A request that fails proves nothing.
      .catch(() => undefined)
      .finally(() => this.running--);
    query.repository.events.observe?.({ kind: 'verification', route, done });
  }

  private takeTurn(): boolean {
    const second = Math.floor(performance.now() / 1000);
    if (second !== this.second) this.startedThisSecond = 0;
    this.second = second;
    if (this.running >= MAX_AT_ONCE || this.startedThisSecond >= MAX_A_SECOND) return false;
    this.running++;
    this.startedThisSecond++;
    return true;
  }

  private async verify(
    query: ResponseQuery,
    entry: Entry,
    route: string,
  ): Promise<string | undefined> {
    const { engine, internalRequests } = query.repository;
    const key = query.entryKey ?? query.key;
    const field = await differenceFrom(
      storedIn(entry),
      await internalRequests.prepareGet(query.exchange)({ verifies: route }),
    );
    if (field === undefined) return undefined;
    await sleep(GRACE);
    const present = await engine.store.get(key);
    if (!isEntry(present) || present.storedAt !== entry.storedAt) return undefined;
    await engine.store.attempt((connection) => connection.delete(key));
    if (!this.warned.has(route)) {
      new Logger('OutputCache').warn(
        `${route}: a cached response differs from a fresh one, first in ${field}. Either its data ` +
          'changed with no eviction, or it reads something, such as a header, that the route does ' +
          'not vary by. The entry has been removed.',
      );
    }
    this.warned.add(route);
    return field;
  }
}

async function differenceFrom(
  { head, bodies }: StoredResponse,
  response: IncomingMessage,
): Promise<string | undefined> {
  const { statusCode = 500 } = response;
  if (statusCode !== head.status) {
    response.destroy();
    // A guard may refuse the second request, as it does a one-time token.
    return statusCode < 400 || statusCode === 404 || statusCode === 410 ? 'the status' : undefined;
  }
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    if ((length += chunk.length) > MAX_BODY) return 'the body';
    chunks.push(chunk);
  }
  return firstDifference(bodies.identity, Buffer.concat(chunks));
}
