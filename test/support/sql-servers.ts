import { execFile, execFileSync, spawn } from 'node:child_process';
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createConnection } from 'mysql2/promise';
import pg from 'pg';
import { describeWith, findProgram, freePort } from './requirements.js';
import { until } from './timing.js';

export interface SqlServer {
  url: string;
  port: number;
  /** Shuts the server down and keeps its data. */
  stop: () => Promise<void>;
  /** Starts it again on the same port. */
  start: () => Promise<void>;
  /** Shuts it down and removes its folder. */
  close: () => Promise<void>;
}

interface Recipe {
  /** Neither server runs as root; Debian's package makes this account. */
  account: string;
  install: (folder: string) => string[];
  serve: (folder: string, port: number) => string[];
  stopSignal: NodeJS.Signals;
  url: (port: number) => string;
  connect: (url: string) => Promise<{ end: () => Promise<void> }>;
}

/** Give this to the `beforeAll` that starts a server. */
export const SQL_START_TIMEOUT = 120_000;

export const describeWithPostgres = () => describeWith('initdb', 'postgresql');
export const describeWithMariaDb = () => describeWith('mariadbd', 'mariadb-server');

export const startPostgres = (change: Partial<Recipe> = {}) =>
  startServer({
    account: 'postgres',
    install: (folder) => [
      ...['initdb', '-D', folder, '-U', 'postgres', '-A', 'trust'],
      ...['-E', 'UTF8', '--no-locale', '--no-sync'],
    ],
    serve: (folder, port) => [
      ...['postgres', '-D', folder, '-k', folder],
      ...['-h', '127.0.0.1', '-p', String(port), '-F', '-c', 'wal_level=logical'],
    ],
    stopSignal: 'SIGINT',
    url: (port) => `postgres://postgres@127.0.0.1:${port}/postgres`,
    connect: async (url) => {
      const client = new pg.Client(url);
      await client.connect();
      return client;
    },
    ...change,
  });

/** A streaming replica. */
export const startReplica = ({ url }: SqlServer) =>
  startPostgres({
    install: (folder) => ['pg_basebackup', '-d', url, '-D', folder, '-R', '-N', '-c', 'fast'],
  });

/** PgBouncer, pooling by transaction. */
export const startPgBouncer = ({ port: upstream }: SqlServer) =>
  startPostgres({
    install: () => ['true'],
    serve(folder, port) {
      const settings = [
        'listen_addr = 127.0.0.1',
        `listen_port = ${port}`,
        'unix_socket_dir =',
        'auth_type = any',
        'pool_mode = transaction',
      ];
      const databases = `* = host=127.0.0.1 port=${upstream} user=postgres`;
      writeFileSync(
        join(folder, 'pgbouncer.ini'),
        ['[databases]', databases, '[pgbouncer]', ...settings].join('\n'),
      );
      return ['pgbouncer', 'pgbouncer.ini'];
    },
    stopSignal: 'SIGKILL',
  });

const mariaDbFlags = (folder: string) => [
  ...['--no-defaults', `--datadir=${folder}`, '--innodb-log-file-size=8M'],
  ...['--innodb-flush-log-at-trx-commit=0', '--skip-name-resolve'],
];

export const startMariaDb = () =>
  startServer({
    account: 'mysql',
    install: (folder) => [
      ...['mariadb-install-db', ...mariaDbFlags(folder)],
      '--auth-root-authentication-method=normal',
    ],
    serve: (folder, port) => [
      ...['mariadbd', ...mariaDbFlags(folder), `--socket=${join(folder, 'socket')}`],
      ...['--bind-address=127.0.0.1', `--port=${port}`],
    ],
    stopSignal: 'SIGTERM',
    url: (port) => `mysql://root@127.0.0.1:${port}/test`,
    connect: (url) => createConnection(url),
  });

function identityOf(account: string) {
  if (process.getuid?.() !== 0) return undefined;
  const id = (flag: string) => Number(execFileSync('id', [flag, account]));
  return { uid: id('-u'), gid: id('-g') };
}

async function startServer(recipe: Recipe): Promise<SqlServer> {
  const folder = mkdtempSync(join(tmpdir(), `output-cache-${recipe.account}-`));
  const identity = identityOf(recipe.account);
  if (identity) chownSync(folder, identity.uid, identity.gid);
  const options = { ...identity, cwd: folder };
  const [installer, ...installArguments] = recipe.install(folder);
  await promisify(execFile)(findProgram(installer!)!, installArguments, options);

  const port = await freePort();
  const url = recipe.url(port);
  let child: ChildProcess | undefined;
  const isRunning = () => child?.exitCode === null && child.signalCode === null;

  async function start() {
    if (isRunning()) return;
    const [program, ...serveArguments] = recipe.serve(folder, port);
    let log = '';
    child = spawn(findProgram(program!)!, serveArguments, {
      ...options,
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    child.stderr!.on('data', (chunk) => (log = (log + String(chunk)).slice(-2000)));
    await until(async () => {
      if (!isRunning()) throw new Error(`${program} did not start:\n${log}`);
      const client = await recipe.connect(url).catch(() => undefined);
      await client?.end();
      return client;
    }, SQL_START_TIMEOUT);
  }

  async function stop() {
    if (!isRunning()) return;
    child!.kill(recipe.stopSignal);
    await once(child!, 'exit');
  }

  async function close() {
    await stop();
    rmSync(folder, { recursive: true, force: true });
  }

  await start().catch(async (error: unknown) => {
    await close();
    throw error;
  });
  return { url, port, start, stop, close };
}
