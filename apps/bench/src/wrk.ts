import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Child } from '../../harness/child.js';
import { requireProgram, temporaryFolder } from '../../harness/system.js';

const CONNECTIONS = 32;

// A script with only `done` leaves wrk's request loop in C.
const SUMMARY_SCRIPT = `
function done(summary)
  local e = summary.errors
  io.write(string.format('{"requests":%d,"bytes":%.0f,"seconds":%f,"errors":%d}',
    summary.requests, summary.bytes, summary.duration / 1e6,
    e.connect + e.read + e.write + e.status + e.timeout))
end`;

/** `miss`: each URL is new. `mixed`: URLs follow Zipf's law, and one request in twenty writes. */
export type Pattern = 'same' | 'miss' | 'mixed';

const MIXED_URLS = 1000;

const REQUEST_SCRIPTS: Record<Pattern, string> = {
  same: '',
  miss: `
local count, run = 0, ''
function init(args) run = args[1] end
function request()
  count = count + 1
  return wrk.format('GET', wrk.path .. '/' .. run .. '-' .. count)
end`,
  mixed: `
local reads, writes, bounds, total = {}, {}, {}, 0
function init(args)
  math.randomseed(tonumber(args[1]))
  for id = 1, ${MIXED_URLS} do
    total = total + 1 / id
    bounds[id] = total
    reads[id] = wrk.format('GET', wrk.path .. '/' .. id)
    writes[id] = wrk.format('POST', wrk.path .. '/' .. id .. (args[2] or ''),
      { Authorization = 'Bearer bench', ['Content-Type'] = 'application/json' }, args[3] or '{}')
  end
end
function request()
  local at, low, high = math.random() * total, 1, ${MIXED_URLS}
  while low < high do
    local middle = math.floor((low + high) / 2)
    if bounds[middle] < at then low = middle + 1 else high = middle end
  end
  return (math.random() < 0.05 and writes or reads)[low]
end`,
};

export interface Load {
  requests: number;
  bytes: number;
  seconds: number;
  /** Socket errors, timeouts, and statuses from 400 up. */
  errors: number;
}

let folder: string | undefined;
let runs = 0;

export async function wrk(
  url: string,
  headers: Record<string, string>,
  seconds: number,
  pattern: Pattern = 'same',
  write: [suffix: string, body: string] | [] = [],
): Promise<Load> {
  const script = join((folder ??= temporaryFolder()), `${pattern}.lua`);
  if (!existsSync(script)) writeFileSync(script, SUMMARY_SCRIPT + REQUEST_SCRIPTS[pattern]);
  const output = await new Child([
    requireProgram('wrk'),
    ...['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, '--timeout', '10s', '-s', script],
    ...Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]),
    ...[url, '--', String(++runs), ...write],
  ]).finish();
  return JSON.parse(output.slice(output.lastIndexOf('{'))) as Load;
}
