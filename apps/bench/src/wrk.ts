import { writeFileSync } from 'node:fs';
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

export interface Load {
  requests: number;
  bytes: number;
  seconds: number;
  /** Socket errors, timeouts, and statuses from 400 up. */
  errors: number;
}

let script: string | undefined;

export async function wrk(
  url: string,
  headers: Record<string, string>,
  seconds: number,
): Promise<Load> {
  if (!script) {
    script = join(temporaryFolder(), 'summary.lua');
    writeFileSync(script, SUMMARY_SCRIPT);
  }
  const output = await new Child([
    requireProgram('wrk'),
    ...['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, '--timeout', '10s', '-s', script],
    ...Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]),
    url,
  ]).finish();
  return JSON.parse(output.slice(output.lastIndexOf('{'))) as Load;
}
