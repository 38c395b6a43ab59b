import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { redisStore } from 'nestjs-output-cache/redis';
import { startCache } from '../values/cache-app.js';
import { RedisServer, describeWithRedis, useRedis } from '../support/redis-server.js';
import { freePort } from '../support/requirements.js';
import { times } from '../support/routes.js';
import { latch, until } from '../support/timing.js';

describeWithRedis('redisStore in operation', () => {
  const redis = useRedis();
  let admin: Redis;
  beforeEach(async () => {
    await redis().restart();
    admin = new Redis(redis().url).on('error', () => undefined);
  });
  afterEach(() => admin.disconnect());

  it.each(['strict', 'eventual'] as const)(
    'needs only the ACL in the manual: %s',
    async (consistency) => {
      const [, rules] = /^ACL SETUSER (.*)$/m.exec(readFileSync('docs/stores.md', 'utf8'))!;
      await admin.call('ACL', 'SETUSER', ...rules!.split(' '));
      const url = redis().url.replace('//', '//cache:secret@');
      const store = redisStore({ url, timeout: 5, local: { consistency } });
      const { app, cache, eviction } = await startCache({ store });
      expect(await cache.getOrSet('key', () => 1, { tags: ['tag'], sliding: 60 })).toBe(1);
      expect(await cache.getOrSet('key', () => 2)).toBe(1);
      await eviction.evictByTag('tag');
      await cache.delete('key');
      expect(await cache.get('key')).toBeUndefined();
      expect([app.logs, await admin.call('ACL', 'LOG')]).toEqual([[], []]);
    },
  );

  it.each([
    ['time', []],
    ['info', [expect.stringContaining('cannot notice a failover')]],
  ])('caches and evicts where scripts may not run %s', async (command, logs) => {
    await admin.call('ACL', 'SETUSER', 'default', `-${command}`);
    const client = new Redis(redis().url, { enableReadyCheck: false });
    const { app, cache, eviction } = await startCache({
      store: redisStore({ client, timeout: 5 }),
    });
    try {
      expect(await cache.getOrSet('key', () => 1, { tags: ['tag'] })).toBe(1);
      expect(await cache.getOrSet('key', () => 2)).toBe(1);
      await eviction.evictByTag('tag');
      expect([await cache.get('key'), app.logs]).toEqual([undefined, logs]);
    } finally {
      await app.close();
      client.disconnect();
    }
  });

  const scriptsRun = async () =>
    [...(await admin.info('commandstats')).matchAll(/cmdstat_eval(?:sha)?:calls=(\d+)/g)].reduce(
      (sum, [, calls]) => sum + Number(calls),
      0,
    );

  it('makes two round trips for a miss, which concurrent misses share', async () => {
    const { cache } = await startCache({ store: redisStore({ url: redis().url, timeout: 5 }) });
    await cache.getOrSet('first', () => 0);
    for (const count of [1, 50]) {
      await admin.config('RESETSTAT');
      await Promise.all(times(count, (at) => cache.getOrSet(`${count} ${at}`, () => at)));
      expect(await scriptsRun()).toBe(2);
    }
  });

  /** What MONITOR shows of each script: the keys that it declared, and its commands. */
  async function scriptsDuring(work: () => Promise<unknown>) {
    const scripts: { declared: string[]; commands: string[][] }[] = [];
    const [monitor, ended] = [await admin.monitor(), latch()];
    monitor.on('monitor', (_time, args: string[], source) => {
      if (source === 'lua') scripts.at(-1)!.commands.push(args);
      else if (args[0] === 'echo') ended.open();
      else if (/^eval/i.test(args[0]!))
        scripts.push({ declared: args.slice(3, 3 + Number(args[2])), commands: [] });
    });
    await work();
    await Promise.all([admin.echo('end'), ended.opened]);
    monitor.disconnect();
    return scripts;
  }

  it('writes only the keys that a script has declared', async () => {
    const { cache, eviction } = await startCache({
      store: redisStore({ url: redis().url, timeout: 5 }),
    });
    const scripts = await scriptsDuring(async () => {
      await cache.getOrSet('key', () => 1, { tags: ['tag'], sliding: '1s' });
      await cache.set('other', 2, { tags: ['tag'] });
      await cache.delete('key');
      await eviction.evictByTag('tag');
      await until(async () => (await admin.keys('*:entry:*')).length === 0);
    });
    const isWrite = ([name]: string[]) =>
      /^(H?SET|HINCRBY|DEL|UNLINK|PEXPIRE|[SZ]ADD|ZREM)/.test(name!);
    const writes = scripts.flatMap(({ declared, commands }) =>
      commands
        .filter(isWrite)
        .map(([name, key]) => ({ name, key, isDeclared: declared.includes(key!) })),
    );
    expect(writes.length).toBeGreaterThan(20);
    expect(writes.filter(({ isDeclared }) => !isDeclared)).toEqual([]);
  });

  it('bounds the work of a script, with 128 hits of 998 tags each', async () => {
    const { cache, eviction } = await startCache({
      store: redisStore({ url: redis().url, timeout: 20 }),
    });
    for (let at = 0; at < 128; at++)
      await cache.getOrSet(`key ${at}`, () => at, {
        tags: times(997, (tag) => `${at % 16} ${tag}`),
      });
    const scripts = await scriptsDuring(async () => {
      await eviction.evictByTag('another');
      const found = await Promise.all(times(128, (at) => cache.get(`key ${at}`)));
      expect(found).toEqual(times(128, (at) => at));
    });
    expect(Math.max(...scripts.map(({ commands }) => commands.length))).toBeLessThan(5000);
  });

  it('repeats 5,000 evictions after an outage, and keeps other entries', async () => {
    const store = redisStore({ url: redis().url, timeout: '500ms' });
    const { cache, eviction } = await startCache({ store });
    await cache.set('other', 'kept');
    await cache.set('key', 'old', { tags: ['tag 4999'] });
    redis().freeze();
    expect(await eviction.tryEvictByTag(...times(5000, (at) => `tag ${at}`))).toBe(false);
    redis().thaw();
    await until(() => cache.get('other'));
    expect(await cache.get('key')).toBeUndefined();
  });

  it('works over TLS, and refuses a certificate that it cannot trust', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'redis-tls-'));
    const [key, certificate, port] = [join(folder, 'key'), join(folder, 'crt'), await freePort()];
    const request =
      'req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
    execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', certificate], {
      stdio: 'ignore',
    });
    const server = await RedisServer.start([
      ...[`tls-port ${port}`, 'tls-auth-clients no'],
      ...[`tls-key-file ${key}`, `tls-cert-file ${certificate}`],
    ]);
    const client = new Redis({ host: server.host, port, tls: { ca: readFileSync(certificate) } });
    try {
      const { cache, eviction } = await startCache({ store: redisStore({ client, timeout: 5 }) });
      await cache.set('key', 1, { tags: ['tag'] });
      expect(await cache.get('key')).toBe(1);
      await eviction.evictByTag('tag');
      expect(await cache.get('key')).toBeUndefined();
      const url = `rediss://${server.host}:${port}`;
      const wary = await startCache({ store: redisStore({ url, timeout: 5 }) });
      await expect(wary.eviction.evictAll()).rejects.toThrow('self-signed certificate');
    } finally {
      client.disconnect();
      await server.stop();
      rmSync(folder, { recursive: true });
    }
  });

  it('does not log each relapse of a server that is full', async () => {
    const { app, cache } = await startCache({
      store: redisStore({ url: redis().url, timeout: 5 }),
    });
    await cache.set('key', 1);
    await admin.config('SET', 'maxmemory', '1');
    const refusals = async () =>
      Number(/OOM:count=(\d+)/.exec(await admin.info('errorstats'))?.[1]);
    for (let relapse = 0; relapse < 6; relapse++) {
      const before = (await refusals()) || 0;
      await until(async () => {
        await Promise.all(times(5, (at) => cache.getOrSet(`other ${at}`, () => at)));
        return (await refusals()) > before;
      });
    }
    expect(app.logs.length).toBeGreaterThan(0);
    expect(app.logs.length).toBeLessThanOrEqual(3);
  });
});
