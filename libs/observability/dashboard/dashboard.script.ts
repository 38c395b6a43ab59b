import { DASHBOARD_HEADER } from './same-origin.js';

/** Runs in the browser. It is text, so that no bundler or coverage tool rewrites it. */
export const SCRIPT = String.raw`
const LAYERS = { gateway: 'Gateway', output: 'Output' };
const SAMPLES = 60;
const base = location.origin + location.pathname.replace(/\/+$/, '');
const samples = [];
let shownRoutes;

const byId = (id) => document.getElementById(id);
const sum = (numbers) => numbers.reduce((total, each) => total + each, 0);
const count = (number) => number.toLocaleString('en');
const percent = (part, whole) => (whole > 0 ? ((100 * part) / whole).toFixed(1) + '%' : '–');
const servedBy = (stats) => stats.hits + stats.stale;
const seenBy = (stats) => servedBy(stats) + stats.misses + sum(Object.values(stats.bypasses));

function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(bytes || 1) / 10));
  return (bytes / 1024 ** power).toFixed(power && 1) + ' ' + ['B', 'kB', 'MB', 'GB', 'TB'][power];
}

// Strings become text nodes, so nothing that the server sends is read as markup.
function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

async function call(method, path) {
  const headers = { '${DASHBOARD_HEADER}': '1' };
  const response = await fetch(base + path, { method, headers, signal: AbortSignal.timeout(30000) });
  const body = await response.json().catch(() => undefined);
  if (response.ok && body) return body;
  throw new Error(typeof body?.message === 'string' ? body.message : 'Status ' + response.status);
}

function addSample({ node, routes }) {
  // Behind a load balancer, another node's counters cannot be compared with the last one's.
  if (samples.at(-1)?.node !== node) samples.length = 0;
  const sample = { node };
  for (const layer in LAYERS) {
    const all = routes.flatMap((route) => route.layers).filter((stats) => stats.layer === layer);
    sample[layer] = { served: sum(all.map(servedBy)), seen: sum(all.map(seenBy)) };
  }
  if (samples.push(sample) > SAMPLES + 1) samples.shift();
}

function showChart() {
  const legend = [];
  for (const layer in LAYERS) {
    const totals = samples.map((sample) => sample[layer]);
    let line = '';
    let joined = false;
    totals.slice(1).forEach((total, index) => {
      const seen = total.seen - totals[index].seen;
      const x = 600 - ((totals.length - 2 - index) * 600) / (SAMPLES - 1);
      const y = 100 - (100 * (total.served - totals[index].served)) / seen;
      if (seen > 0) line += joined ? 'L' + x + ' ' + y : 'M' + x + ' ' + y + 'h0';
      joined = seen > 0;
    });
    byId('line-' + layer).setAttribute('d', line);
    const [first, last] = [totals[0], totals.at(-1)];
    const seen = last.seen - first.seen;
    const rate = seen > 0 ? percent(last.served - first.served, seen) + ' of ' + count(seen) : 'idle';
    if (last.seen > 0) legend.push(element('span', layer, LAYERS[layer] + ' ' + rate));
  }
  byId('legend').replaceChildren(...(legend.length > 0 ? legend : ['No requests yet']));
}

function showStore(store) {
  const isUp = store.breaker === 'closed';
  const facts = [
    ['Kind', store.name],
    ['Breaker', isUp ? 'closed, in use' : 'open, bypassed', isUp ? 'good' : 'bad'],
    ['Entries', store.entries === undefined ? 'unknown' : count(store.entries)],
    ['Size', store.bytes === undefined ? 'unknown' : size(store.bytes)],
    ['Errors', count(store.errors)],
    ['Pending evictions', count(store.pendingEvictions)],
    ...(store.lastError ? [['Last error', store.lastError, 'bad']] : []),
  ];
  showFacts('store', facts);
}

function showFacts(id, facts) {
  byId(id).replaceChildren(
    ...facts.flatMap(([name, value, tone = '']) => [element('dt', '', name), element('dd', tone, value)]),
  );
}

function showFindings({ values: { hits, misses }, verification: { checked, differences }, notUnderstood }) {
  showFacts('values', [['Hit rate', percent(hits, hits + misses)], ['Hits', count(hits)], ['Misses', count(misses)]]);
  const finding = (subject, remark) => element('div', '', subject, element('div', 'policy', remark));
  const statements = notUnderstood.map((each) => finding(element('code', '', each.statement), count(each.count) + '×: ' + each.reason));
  byId('statements').replaceChildren(...(statements.length > 0 ? statements : ['None']));
  const wrong = sum(differences.map((each) => each.count));
  byId('verification').replaceChildren(
    element('div', wrong > 0 ? 'bad' : '', checked > 0 ? count(checked) + ' compared, ' + count(wrong) + ' wrong' : 'None: set outputCache.verify'),
    ...differences.map((each) => finding(each.route, count(each.count) + '×, first in ' + each.field)),
  );
}

function readsLine(dependencies) {
  const text = ({ source, by, writes }) =>
    source + (by === 'rows' ? ' by key' : '') + ' (' + count(writes) + (writes === 1 ? ' write)' : ' writes)');
  return dependencies.length > 0 ? element('div', 'reads', element('b', '', 'depends on'), ' ' + dependencies.map(text).join(', ')) : '';
}

function policyLine({ name, options }) {
  const shown = (value) =>
    Array.isArray(value) ? '[' + value.map(shown).join(', ') + ']'
    : typeof value === 'object' ? JSON.stringify(value)
    : String(value);
  const pairs = Object.entries(options).map(([key, value]) => key + '=' + shown(value));
  return element('div', 'policy', element('b', '', name), ' ' + pairs.join(' '));
}

function statsCells(stats) {
  const figures = [
    percent(servedBy(stats), seenBy(stats)),
    ...[stats.hits, stats.stale, stats.misses, stats.coalesced].map(count),
    size(stats.bytesSaved) + ', ' + stats.secondsSaved.toFixed(1) + ' s',
  ];
  const reasons = Object.entries(stats.bypasses).sort((a, b) => b[1] - a[1]);
  return [
    element('td', stats.layer, LAYERS[stats.layer]),
    ...figures.map((figure) => element('td', '', figure)),
    element('td', 'reasons', ...reasons.map(([why, times]) => element('div', '', why + ': ' + count(times)))),
  ];
}

function routeRows({ label, policies, dependencies, layers }) {
  const head = element('td', 'route', element('b', '', label), ...policies.map(policyLine), readsLine(dependencies));
  head.rowSpan = Math.max(1, layers.length);
  const isCached = policies.some(({ name }) => name === 'outputCache');
  const note = element('td', 'policy', isCached ? 'No requests yet' : 'No output cache');
  const [first = [Object.assign(note, { colSpan: 8 })], ...rest] = layers.map(statsCells);
  return [element('tr', 'first', head, ...first), ...rest.map((cells) => element('tr', '', ...cells))];
}

function showRoutes(routes) {
  // Drawing the same rows again would only clear the reader's selection.
  const json = JSON.stringify(routes);
  if (json === shownRoutes) return;
  shownRoutes = json;
  const rank = (route) => (route.layers.length > 0 ? 0 : route.policies.length > 0 ? 1 : 2);
  byId('routes').replaceChildren(...routes.sort((a, b) => rank(a) - rank(b)).flatMap(routeRows));
}

async function poll() {
  try {
    const report = await call('GET', '/stats');
    byId('node').textContent = report.node;
    addSample(report);
    showChart();
    showStore(report.store);
    showFindings(report);
    showRoutes(report.routes);
    byId('problem').hidden = true;
  } catch (error) {
    const textContent = 'The figures are out of date: ' + error.message;
    Object.assign(byId('problem'), { textContent, hidden: false });
  }
  setTimeout(poll, 1000);
}

for (const form of document.forms) {
  form.addEventListener('submit', async (event) => {
    event.preventDefault();
    const { kind } = form.dataset;
    const tell = (className, textContent) => Object.assign(byId('outcome'), { className, textContent });
    tell('', 'Evicting…');
    await call('POST', '/evict?' + new URLSearchParams({ [kind]: byId(kind).value })).then(
      ({ message }) => tell('good', message),
      ({ message }) => tell('bad', message),
    );
  });
}

poll();
`;
