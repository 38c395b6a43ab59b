import fc from 'fast-check';
import { adapters } from '../support/app.js';
import type { Reply } from '../support/http-client.js';
import { DECORATORS, INTERCEPTORS, signedIn, startWithLibraries } from './library-app.js';
import type { Mix } from './library-app.js';

/** Ours, and those that tell the time. */
const IGNORED = ['cache-status', 'age', 'etag', 'date', 'x-ratelimit-reset'];

const seenByClient = ({ status, text, headers }: Reply) => ({
  status,
  text,
  headers: Object.fromEntries(Object.entries(headers).filter(([name]) => !IGNORED.includes(name))),
});

const requests = fc.array(
  fc.record({
    path: fc.constantFrom('all', 'all', 'all', 'ann', 'ann', 'nobody', 'health', 'write'),
    user: fc.constantFrom('', 'ann', 'bob'),
    language: fc.constantFrom('en', 'en', 'de'),
  }),
  { minLength: 30, maxLength: 30 },
);

describe.each(adapters)('beside the real libraries on %s', (adapter) => {
  const mixes = fc.record({
    adapter: fc.constant(adapter),
    authenticated: fc.constantFrom('bypass', 'shared', 'per-user'),
    everyRoute: fc.boolean(),
    gateway: fc.boolean(),
    interceptors: fc.subarray(Object.keys(INTERCEPTORS)),
    decorators: fc.subarray(Object.keys(DECORATORS), { maxLength: 2 }),
  });

  it('answers the same with caching off and on', async () => {
    let hits = 0;
    const property = fc.asyncProperty(mixes, requests, async (mix, steps) => {
      const apps = [await startWithLibraries(mix, false), await startWithLibraries(mix, true)];
      for (const { path, user, language } of steps) {
        const headers = { 'accept-language': language, ...(user && signedIn(user)) };
        const [off, on] = await Promise.all(
          apps.map((app) =>
            path === 'write'
              ? app.send('PUT', '/notes', { headers })
              : app.get(path === 'health' ? '/health' : `/notes/${path}`, headers),
          ),
        );
        expect(apps.flatMap(({ logs }) => logs)).toEqual([]);
        expect(seenByClient(on!)).toEqual(seenByClient(off!));
        hits += Number(on!.hit);
      }
      for (const app of apps) await app.close();
    });
    await fc.assert(property, { seed: 10, numRuns: 25, endOnFailure: true });
    expect(hits).toBeGreaterThan(30);
  }, 120_000);

  it("counts hits toward the throttler's quota, and not the package's own requests", async () => {
    const mix: Mix = {
      adapter,
      authenticated: 'bypass',
      everyRoute: false,
      gateway: false,
      interceptors: [],
      decorators: ['validation'],
    };
    const app = await startWithLibraries(mix, true, 3);
    const statuses = [];
    // Validation answers HEAD with the help of a GET of its own.
    for (const method of ['HEAD', 'GET', 'GET', 'GET'])
      statuses.push((await app.send(method, '/notes/all')).status);
    expect(statuses).toEqual([200, 200, 200, 429]);
  });
});
