import { fork } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { send } from '../support/http-client.js';
import { RedisServer, describeWithRedis, startCluster } from '../support/redis-server.js';
import { times } from '../support/routes.js';
import { describeWithPostgres, startPostgres } from '../support/sql-servers.js';
import { CHECKOUT, TIME_LIMIT, run } from './workspace.js';

jest.setTimeout(TIME_LIMIT);

/** The commit that released version 1 of every stored format. */
const RELEASED = '6011bf1';

let root: string;

// Both are built inside the checkout, whose node_modules serves them.
beforeAll(async () => {
  mkdirSync(join(CHECKOUT, 'build'), { recursive: true });
  root = mkdtempSync(join(CHECKOUT, 'build/versions-'));
  const sources = ['libs', 'scripts', 'package.json', 'tsconfig.json'];
  for (const source of sources)
    cpSync(join(CHECKOUT, source), join(root, 'new', source), { recursive: true });
  await run(
    CHECKOUT,
    'git',
    'archive',
    '--prefix=old/',
    '-o',
    join(root, 'old.tar'),
    RELEASED,
    ...sources,
  );
  await run(root, 'tar', '-xf', 'old.tar');
  for (const version of ['old', 'new']) {
    await run(join(root, version), 'node', 'scripts/build.mjs');
    cpSync(join(__dirname, 'fixtures/released'), join(root, version), { recursive: true });
  }
});
afterAll(() => rmSync(root, { recursive: true, force: true }));

async function startNode(version: string, kind: string, url: string) {
  const child = fork(join(root, version, 'node.mjs'), [version, kind, url], {
    serialization: 'advanced',
  });
  const answer = async () => (await once(child, 'message'))[0][0];
  const port = await answer();
  return {
    call: (...message: unknown[]) => (child.send(message), answer()),
    page: (id: string) => send(port, `/${id}`),
    stop: () => child.kill(),
  };
}

const servers = {
  redis: () =>
    RedisServer.start().then((server) => ({ url: server.url, stop: () => server.stop() })),
  cluster: () => startCluster().then(({ nodes, stop }) => ({ url: nodes[0]!.url, stop })),
  postgres: () => startPostgres().then(({ url, close }) => ({ url, stop: close })),
};

for (const [kind, start] of Object.entries(servers))
  (kind === 'postgres' ? describeWithPostgres() : describeWithRedis)(
    `a released node and a new one on ${kind}`,
    () => {
      const nodes: Record<string, Awaited<ReturnType<typeof startNode>>> = {};
      let server: Awaited<ReturnType<typeof start>>;
      beforeAll(async () => {
        server = await start();
        for (const version of ['old', 'new'])
          nodes[version] = await startNode(version, kind, server.url);
      });
      beforeEach(() => nodes.old!.call('evictAll'));
      afterAll(async () => {
        for (const node of Object.values(nodes)) node.stop();
        await server.stop();
      });

      describe.each([
        ['old', 'new'],
        ['new', 'old'],
      ])('what the %s one stores, the %s one', (writer, other) => {
        const pair = () => [nodes[writer]!, nodes[other]!] as const;

        it('serves whole, and evicts', async () => {
          const [a, b] = pair();
          for (const id of times(16, String)) {
            const made = await a.page(id);
            await a.page(id);
            const served = await b.page(id);
            expect([served.hit, served.json()]).toEqual([true, made.json()]);
            await b.call('evict', `page:${id}`);
            expect((await a.page(id)).hit).toBe(false);
          }
        });

        it('reads, replaces and deletes', async () => {
          const [a, b] = pair();
          for (const key of times(16, String)) {
            await a.call('set', key, { key, big: 1n, list: ['é'] }, { tags: ['tag'] });
            expect(await b.call('get', key)).toEqual({ key, big: 1n, list: ['é'] });
            await b.call('set', key, 'next');
            expect(await a.call('get', key)).toBe('next');
            await b.call('delete', key);
            expect(await a.call('get', key)).toBeUndefined();
          }
        });

        it.each([
          [['evict', 'tag'], undefined],
          [['evictAll'], undefined],
          [['delete', 'key'], undefined],
          [['set', 'key', 'newer'], 'newer'],
          [['evict', 'another'], 'computed'],
        ])('overtakes with %j', async (change, left) => {
          const [a, b] = pair();
          await a.call('begin', 'key', { tags: ['tag'] });
          await b.call(...change);
          await a.call('finish', 'computed');
          expect([await a.call('get', 'key'), await b.call('get', 'key')]).toEqual([left, left]);
        });
      });
    },
  );
