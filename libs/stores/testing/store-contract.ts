import { amendCases } from './amend.cases.js';
import { ContractFixture } from './contract-fixture.js';
import type { ContractCases } from './contract-fixture.js';
import type { StoreContractOptions, StoreFactory } from './contract-options.js';
import { entryCases } from './entry.cases.js';
import { evictionCases } from './eviction.cases.js';
import { lockCases } from './lock.cases.js';

const TOPICS: Record<string, ContractCases> = {
  entries: entryCases,
  eviction: evictionCases,
  amend: amendCases,
  locks: lockCases,
};

/** Declares the tests that every store has to pass, in Jest, Vitest or `node:test`. */
export function describeStoreContract(
  name: string,
  createStore: StoreFactory,
  options: StoreContractOptions = {},
): void {
  const globals = globalThis as StoreContractOptions;
  const { describe = globals.describe, it = globals.it } = options;
  if (!describe || !it) {
    throw new Error(
      'describeStoreContract: there is no global "describe" and "it". Pass them in the options.',
    );
  }
  describe(`${name}: store contract`, () => {
    for (const [topic, cases] of Object.entries(TOPICS)) {
      describe(topic, () => {
        for (const [title, run] of Object.entries(cases)) {
          it(title, async () => {
            const fixture = new ContractFixture(await createStore(), options);
            try {
              await run(fixture);
            } finally {
              await fixture.close();
            }
          });
        }
      });
    }
  });
}
