import { findProgram } from '../../apps/harness/system.js';

export { findProgram, freePort } from '../../apps/harness/system.js';

/** `describe` if the program is installed. If not, a skip with a notice, or in CI a failure. */
export function describeWith(program: string, debianPackages: string) {
  if (findProgram(program)) return describe;
  const advice = `${program} is not installed. Install it with: apt-get install ${debianPackages}`;
  if (process.env.REQUIRE_SERVERS) throw new Error(advice);
  process.stderr.write(`Skipping tests: ${advice}\n`);
  return describe.skip;
}
