export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f4f5f7; --card: #fff; --text: #1c2330; --muted: #5b6575; --rule: #dfe3e9;
  --output: #1763c6; --gateway: #b45309; --good: #157347; --bad: #c0262d;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #12161c; --card: #1b212a; --text: #e6e9ee; --muted: #9aa5b5; --rule: #303947;
    --output: #6cabff; --gateway: #f2a950; --good: #5ccf95; --bad: #ff8085;
  }
}
* { box-sizing: border-box; }
body {
  max-width: 1280px; margin: 0 auto; padding: 20px 24px;
  background: var(--page); color: var(--text); font: 14px/1.45 system-ui, sans-serif;
}
h1 { margin: 0; font-size: 22px; }
h2 { margin: 0 0 10px; font-size: 15px; }
header p { margin: 2px 0 16px; }
header p, dt, th, label, .axis, .policy { color: var(--muted); }
main { display: grid; grid-template-columns: 2fr 1fr 1.3fr; gap: 14px; }
@media (max-width: 900px) { main { grid-template-columns: 1fr; } }
section {
  min-width: 0; padding: 14px 16px;
  background: var(--card); border: 1px solid var(--rule); border-radius: 8px;
}
.output { color: var(--output); }
.gateway { color: var(--gateway); }
.good { color: var(--good); }
.bad, #problem { color: var(--bad); }
#legend { display: flex; gap: 18px; min-height: 20px; margin: 0 0 12px; font-weight: 600; }
.chart { display: flex; gap: 8px; height: 110px; }
.axis {
  display: flex; flex-direction: column; justify-content: space-between;
  margin: -8px 0; font-size: 11px; text-align: right;
}
svg { flex: 1; min-width: 0; height: 100%; overflow: visible; }
path {
  fill: none; stroke: currentColor; stroke-width: 2; stroke-linecap: round;
  stroke-linejoin: round; vector-effect: non-scaling-stroke;
}
path.grid { stroke: var(--rule); stroke-width: 1; }
dl { display: grid; grid-template-columns: auto 1fr; gap: 4px 12px; margin: 0; }
dd { margin: 0; text-align: right; }
dd, #outcome, td:first-child { overflow-wrap: anywhere; }
form { display: grid; grid-template-columns: 36px 1fr 92px; gap: 8px; align-items: center; margin-bottom: 8px; }
input, button {
  min-width: 0; padding: 6px 8px; border: 1px solid var(--rule); border-radius: 6px;
  background: var(--card); color: inherit; font: inherit;
}
button { background: var(--page); cursor: pointer; }
#table { grid-column: 1 / -1; overflow-x: auto; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 6px 8px; text-align: right; vertical-align: top; white-space: nowrap; }
th { font-size: 12px; }
tr.first { border-top: 1px solid var(--rule); }
th:first-child, th:last-child, td.route, td.reasons { text-align: left; }
td.route { width: 46%; min-width: 260px; white-space: normal; }
.policy, .reads { font-size: 12px; }
.findings { max-height: 160px; overflow-y: auto; overflow-wrap: anywhere; }
.findings > div + div { margin-top: 6px; }
`;
