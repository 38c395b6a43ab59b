import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync, readdirSync } from 'node:fs';
import { cpus, release, totalmem, type } from 'node:os';
import { fileURLToPath } from 'node:url';
import { Child } from '../../harness/child.js';
import { MEGABYTE } from '../../harness/figures.js';
import { findProgram, requireProgram } from '../../harness/system.js';

const PACKAGES = [
  '@nestjs/core',
  '@nestjs/cache-manager',
  'express',
  'fastify',
  'cache-manager',
  '@keyv/redis',
  'compression',
  'apicache',
  'bentocache',
];
const VERSION_FLAGS = { wrk: '-v', 'redis-server': '-v', nginx: '-v', varnishd: '-V' };

let serverCore: string;

function processStatus(pid: number, field: string): string {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return new RegExp(`^${field}:\\s*(\\S+)`, 'm').exec(status)![1]!;
}

/** Moves this process to one core, with all it starts but what goes through `onServerCore`. */
export function pinToLoadCore(): void {
  const taskset = requireProgram('taskset', 'util-linux');
  const allowed = processStatus(process.pid, 'Cpus_allowed_list').split(/[,-]/);
  if (allowed.length < 2) throw new Error('The benchmark needs two cores');
  serverCore = allowed[0]!;
  execFileSync(taskset, ['--all-tasks', '--cpu-list', '--pid', allowed.at(-1)!, `${process.pid}`]);
}

export const onServerCore = (command: string[]): string[] => [
  'taskset',
  '--cpu-list',
  serverCore,
  ...command,
];

/** Runs a file of `subjects/` in a process of its own. */
export function startSubject(name: string): Child {
  const file = fileURLToPath(new URL(`subjects/${name}.js`, import.meta.url));
  const env = { ...process.env, NODE_ENV: 'production' };
  return new Child(onServerCore([process.execPath, '--expose-gc', file]), {
    env,
    ipc: true,
  });
}

/** The processor time of a process, with its threads and its children. */
export function cpuSecondsOf(pid: number | string): number {
  let seconds = 0;
  for (const thread of readdirSync(`/proc/${pid}/task`)) {
    const read = (file: string): string[] =>
      readFileSync(`/proc/${pid}/task/${thread}/${file}`, 'utf8').match(/\d+/g) ?? [];
    seconds += Number(read('schedstat')[0]) / 1e9;
    for (const child of read('children')) seconds += cpuSecondsOf(child);
  }
  return seconds;
}

/** Resident bytes: now, and the most there have been. */
export function residentMemory({ pid }: Child): { now: number; peak: number } {
  const read = (field: string): number => Number(processStatus(pid, field)) * 1024;
  return { now: read('VmRSS'), peak: read('VmHWM') };
}

function packageVersion(name: string): string {
  const manifest = readFileSync(`node_modules/${name}/package.json`, 'utf8');
  return `${name} ${(JSON.parse(manifest) as { version: string }).version}`;
}

function programVersion([name, flag]: [string, string]): string {
  const path = findProgram(name);
  if (!path) return `${name} not installed`;
  const { stdout, stderr } = spawnSync(path, [flag], { encoding: 'utf8' });
  return `${name} ${/\d+\.\d+\.\d+/.exec(stdout + stderr)?.[0] ?? 'of unknown version'}`;
}

export function describeMachine(): string {
  const gigabytes = Math.round(totalmem() / MEGABYTE / 1024);
  return [
    `- ${cpus()[0]?.model}, ${cpus().length} cores, ${gigabytes} GB, ${type()} ${release()}`,
    `- Node.js ${process.versions.node}, ${PACKAGES.map(packageVersion).join(', ')}`,
    `- ${Object.entries(VERSION_FLAGS).map(programVersion).join(', ')}`,
    '- Each server has one core. The load generator and Redis share another.',
    '- Figures are medians. A ratio is the median of the ratios within each round.',
  ].join('\n');
}
