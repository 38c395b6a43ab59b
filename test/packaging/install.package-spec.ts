import { existsSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { CHECKOUT, TIME_LIMIT, Workspace, npmInstall, run } from './workspace.js';

jest.setTimeout(TIME_LIMIT);

const manifest = JSON.parse(readFileSync(join(CHECKOUT, 'package.json'), 'utf8'));
const optionalPeers = Object.keys(manifest.peerDependenciesMeta);
const entryPoints = Object.keys(manifest.exports).filter((path) => path !== './package.json');
// ./redis and ./postgres load their drivers only when the application starts.
const PEERS_LOADED: Record<string, string[]> = {
  './sql': ['kysely'],
  './observability': ['@opentelemetry/api'],
};

const workspace = new Workspace();
let tarball: Promise<string>;
let nest11: Promise<string>;
let nest12: Promise<string>;
let fromGit: Promise<string>;
let installs: Promise<unknown>;

// The installs overlap, and each test waits for the one that it needs.
beforeAll(async () => {
  fromGit = workspace.install(await workspace.commit(), 'from-git');
  tarball = workspace.pack();
  nest11 = tarball.then((file) => workspace.install(file, 'nest11', 'shared'));
  nest12 = tarball.then((file) => workspace.install(file, 'nest12', 'shared'));
  installs = Promise.allSettled([fromGit, nest11, nest12]);
});

afterAll(async () => {
  await installs;
  workspace.remove();
});

describe('the tarball', () => {
  it('has types for every entry point under node10, node16 and bundler resolution', async () => {
    const report = await run(CHECKOUT, 'npx', '--no', 'attw', await tarball, '--format', 'ascii');
    expect(report).toContain('No problems found');
  });
});

describe('Nest 12 in ESM', () => {
  it('passes every scenario on Express, Fastify and platform-node', async () => {
    expect(await run(await nest12, 'npm', 'test')).toMatch(/^# pass [1-9]/m);
  });

  describe.each(['import', 'require'])('with all optional peers installed, %s', (how) => {
    it.each(entryPoints)("of %s loads no other entry point's peer", async (path) => {
      const entryPoint = posix.join(manifest.name, path);
      const files = await run(await nest12, 'node', 'loaded-files.mjs', how, entryPoint);
      const loaded = optionalPeers.filter((peer) => files.includes(`/node_modules/${peer}/`));
      expect(files).toContain(manifest.exports[path][how].slice(1));
      expect(loaded).toEqual(PEERS_LOADED[path] ?? []);
    });
  });
});

describe('Nest 11 in CommonJS', () => {
  it("compiles the declarations with no optional peer and no dependency's @types", async () => {
    const folder = await nest11;
    const typings = Object.keys(manifest.dependencies).map((name) => `@types/${name}`);
    const isInstalled = (name: string) => existsSync(join(folder, 'node_modules', name));
    expect([...optionalPeers, ...typings].filter(isInstalled)).toEqual([]);
    await run(folder, 'npm', 'run', 'typecheck');
  });

  it('passes every scenario on Express and Fastify, under ts-jest', async () => {
    const folder = await nest11;
    await npmInstall(folder, '@opentelemetry/api@1');
    expect(await run(folder, 'npm', 'test')).toMatch(/^Tests: +(\d+) passed, \1 total/m);
  });
});

describe('a git URL', () => {
  it('installs and serves a hit', async () => {
    expect(await run(await fromGit, 'npm', 'start')).toMatch(
      /first: hello.*fwd=.*\nsecond: hello.*; hit/,
    );
  });
});
