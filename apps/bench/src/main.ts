import { parseArgs } from 'node:util';
import { positiveNumber, runTool } from '../../harness/tool.js';
import { describeMachine, pinToLoadCore } from './machine.js';
import { missedTargets } from './report.js';
import type { Scenario, Settings } from './scenario.js';
import { bursts } from './scenarios/bursts.js';
import { eviction, values } from './scenarios/calls.js';
import { heap } from './scenarios/heap.js';
import {
  compression,
  hits,
  misses,
  mixed,
  overhead,
  proxies,
  redis,
} from './scenarios/requests.js';
import { streaming } from './scenarios/streaming.js';
import { tracking } from './scenarios/tracking.js';

const GROUPS: Record<string, Scenario[]> = {
  hits,
  proxies,
  misses,
  mixed,
  compression,
  redis,
  bursts,
  overhead,
  tracking,
  values,
  eviction,
  heap,
  streaming,
};

function readCommandLine(): { groups: string[]; settings: Settings } {
  const { values: flags, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      rounds: { type: 'string' },
      seconds: { type: 'string', default: '1' },
      scale: { type: 'string', default: '1' },
    },
  });
  const known = Object.keys(GROUPS);
  const unknown = positionals.find((name) => !known.includes(name));
  if (unknown) throw new Error(`There is no group "${unknown}". Choose from: ${known.join(', ')}`);
  return {
    groups: positionals.length > 0 ? positionals : known,
    settings: {
      rounds: flags.rounds ? positiveNumber('rounds', flags.rounds, { whole: true }) : undefined,
      seconds: positiveNumber('seconds', flags.seconds, { whole: true }),
      scale: positiveNumber('scale', flags.scale),
    },
  };
}

await runTool(async () => {
  const { groups, settings } = readCommandLine();
  pinToLoadCore();
  console.log(`${describeMachine()}\n`);
  for (const group of groups) {
    console.log(`## ${group}\n`);
    for (const scenario of GROUPS[group]!) console.log(`${await scenario(settings)}\n`);
  }
  const minutes = (process.uptime() / 60).toFixed(1);
  console.log(`Took ${minutes} minutes. Targets missed: ${missedTargets()}.`);
  return true;
});
