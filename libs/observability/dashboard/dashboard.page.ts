import { createHash } from 'node:crypto';
import { SCRIPT } from './dashboard.script.js';
import { STYLE } from './dashboard.style.js';

const hashOf = (source: string): string =>
  `'sha256-${createHash('sha256').update(source).digest('base64')}'`;

export const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  `script-src ${hashOf(SCRIPT)}`,
  `style-src ${hashOf(STYLE)}`,
  "connect-src 'self'",
  'img-src data:',
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join('; ');

/** The same for every application and request: all data arrives as JSON and is shown as text. */
export const PAGE = `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Cache dashboard</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>
</head>
<body>
<header>
  <h1>Cache dashboard</h1>
  <p>These figures are this node's alone, since it started: <span id="node"></span></p>
</header>
<p id="problem" role="alert" hidden></p>
<main>
  <section id="rate">
    <h2>Hit rate, last minute</h2>
    <p id="legend"></p>
    <div class="chart">
      <div class="axis"><span>100%</span><span>50%</span><span>0%</span></div>
      <svg viewBox="0 0 600 100" preserveAspectRatio="none" role="img" aria-label="Hit rate of each second">
        <path class="grid" d="M0 0H600M0 50H600M0 100H600"/>
        <path id="line-gateway" class="gateway"/>
        <path id="line-output" class="output"/>
      </svg>
    </div>
  </section>
  <section>
    <h2>Store</h2>
    <dl id="store"></dl>
  </section>
  <section>
    <h2>Evict</h2>
    <form data-kind="tag">
      <label for="tag">Tag</label>
      <input id="tag" required maxlength="1000" placeholder="product:42">
      <button>Evict tag</button>
    </form>
    <form data-kind="path">
      <label for="path">Path</label>
      <input id="path" required maxlength="1000" placeholder="/products/42">
      <button>Evict path</button>
    </form>
    <p id="outcome" role="status"></p>
  </section>
  <section>
    <h2>Statements not understood</h2>
    <div id="statements" class="findings"></div>
  </section>
  <section>
    <h2>Values</h2>
    <dl id="values"></dl>
  </section>
  <section>
    <h2>Verified hits</h2>
    <div id="verification" class="findings"></div>
  </section>
  <section id="table">
    <h2>Routes</h2>
    <table>
      <thead><tr>
        <th>Route and policies</th><th>Cache</th><th>Hit rate</th><th>Hits</th><th>Stale</th>
        <th>Misses</th><th>Coalesced</th><th>Saved</th><th>Bypassed</th>
      </tr></thead>
      <tbody id="routes"></tbody>
    </table>
  </section>
</main>
<script type="module">${SCRIPT}</script>
</body>
</html>`;
