import { readFileSync } from 'node:fs';
import { REFUSALS } from './cache-status.js';

it('has each refusal, and no other, on the troubleshooting page', () => {
  const page = readFileSync('docs/troubleshooting.md', 'utf8');
  const section = page.slice(page.indexOf('## Not served'), page.indexOf('## Other symptoms'));
  const firstCells = section.match(/^\|[^|]+/gm)!.join();
  const listed = firstCells.match(/(?<=`)[a-z-]+(?=`)/g)!.filter((name) => name !== 'detail');
  expect(listed.sort()).toEqual([...REFUSALS, 'miss', 'expired', 'revalidated'].sort());
});
