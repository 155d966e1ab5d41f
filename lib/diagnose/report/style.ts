import { Markup } from './markup.js';

export const STYLE = new Markup(`
:root { color-scheme: light dark; --ink: #1c2430; --soft: #566173; --paper: #fff; --card: #f5f7fa;
  --rule: #d5dae3; --fault: #b3261e; --warning: #8a5a00; --note: #3d5a8a; --fine: #17703a;
  --mono: ui-monospace, SFMono-Regular, Menlo, Consolas, monospace; }
@media screen and (prefers-color-scheme: dark) {
  :root { --ink: #e6e9ef; --soft: #a3adbd; --paper: #14181f; --card: #1d232d; --rule: #384150;
    --fault: #ff8f87; --warning: #f0bb55; --note: #9db9ea; --fine: #6fd394; }
}
body { max-width: 58rem; margin: 2rem auto; padding: 0 1rem; background: var(--paper);
  color: var(--ink); font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { margin: .2rem 0 1.2rem; font-size: 1.6rem; line-height: 1.25; color: var(--tone); }
h2 { margin: 2rem 0 .6rem; font-size: 1.15rem; }
h3 { margin: 0; font-size: 1rem; color: var(--tone); }
h4 { margin: 1.2rem 0 .4rem; font-size: .78rem; letter-spacing: .05em; text-transform: uppercase;
  color: var(--soft); }
p, ul { margin: .4rem 0; }
ul { padding-left: 1.2rem; }
a { color: inherit; }
code { font: .88em var(--mono); }
.soft { color: var(--soft); }
.packets { color: var(--soft); font-size: .88em; }
.fault, .missing, .misdirected, .stopped, .cited { --tone: var(--fault); }
.warning, .lossy { --tone: var(--warning); }
.note { --tone: var(--note); }
.fine, .flowing { --tone: var(--fine); }
.unknown { --tone: var(--soft); }
.rung { --tone: var(--ink); }
.finding { margin: .8rem 0; padding: .8rem 1rem; border-left: 4px solid var(--tone);
  border-radius: 4px; background: var(--card); break-inside: avoid; }
.finding h4 { margin: .7rem 0 0; }
.finding code { padding: .05em .3em; border: 1px solid var(--rule); border-radius: 3px;
  background: var(--paper); }
table { width: 100%; border-collapse: collapse; }
th { color: var(--soft); font-weight: 500; }
th, td { padding: .35rem .6rem .35rem 0; border-bottom: 1px solid var(--rule); text-align: left; }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap; }
.tone { color: var(--tone); font-weight: 600; }
.bar { display: block; min-width: 2px; height: .6rem; border-radius: 2px; background: var(--tone); }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1rem 1rem; margin: .6rem 0; }
dt { color: var(--soft); }
dd { margin: 0; }
details { border-bottom: 1px solid var(--rule); }
details[open] { padding-bottom: 1rem; }
summary { padding: .4rem 0; cursor: pointer; }
summary .soft:first-child { margin-right: .6rem; font-variant-numeric: tabular-nums; }
summary:hover { background: var(--card); }
.scroll { overflow-x: auto; }
svg { display: block; font-size: 13px; fill: var(--ink); }
svg path { fill: none; }
.box { fill: var(--card); stroke: var(--rule); }
.name, .host, .state, .mid { text-anchor: middle; }
.name, .host { font-weight: 600; }
.state { fill: var(--tone); }
.picture .state, .cited .state { font-weight: 600; }
.small { font: 11px var(--mono); fill: var(--soft); }
.line, .tip { stroke: var(--tone); stroke-width: 1.2; }
.picture .line, .picture .tip { stroke-width: 2.5; }
.missing .line, .unknown .line { stroke-dasharray: 4 6; }
.post { stroke: var(--rule); stroke-width: 2; }
footer { margin-top: 2.5rem; color: var(--soft); font-size: .85rem; }
@media print { svg { max-width: 100%; } }
`);
