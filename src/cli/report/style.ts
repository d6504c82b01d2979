export const STYLE = `
:root { color-scheme: light dark; --rule: #8884; --first: #2b6cb0; --second: #d95f0e; --good: #23754a; --bad: #c53030; }
@media (prefers-color-scheme: dark) { :root { --first: #6cb2f5; --second: #f9a457; --good: #68d391; --bad: #fc8181; } }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 980px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere; }
h1 { font-size: 1.5em; }
h2 { font-size: 1.15em; margin: 1.8em 0 0.3em; border-bottom: 1px solid var(--rule); }
.note { margin: 0 0 1em; opacity: 0.75; font-size: 0.9em; }
.verdict { border-left: 4px solid var(--good); padding: 0.4em 1em; background: #8881; }
.verdict::first-line { color: var(--good); font-weight: 600; }
.failed { border-color: var(--bad); }
.failed::first-line { color: var(--bad); }
table { border-collapse: collapse; }
th { text-align: left; font-weight: 600; }
th, td { padding: 2px 1.2em 2px 0; vertical-align: top; }
th, .number { overflow-wrap: normal; }
.number { text-align: right; white-space: nowrap; }
.track { width: 35vw; max-width: 24em; }
.bar { height: 0.8em; margin-top: 0.4em; background: var(--first); }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 400px), 1fr)); gap: 0.8em 2em; }
figure { margin: 0; break-inside: avoid; }
figcaption { font-weight: 600; font-size: 0.9em; }
text { font-size: 11px; fill: currentColor; opacity: 0.75; }
.grid { stroke: var(--rule); }
.line { fill: none; stroke: currentColor; stroke-width: 1.3; stroke-linejoin: round; stroke-linecap: round; }
.s0 { color: var(--first); }
.s1 { color: var(--second); }
.dashed { stroke-dasharray: 5 4; }
.wide { stroke-width: 5; opacity: 0.35; }
.key { font-weight: 400; margin-left: 0.6em; }
.key::before { content: "\\2014\\00a0"; }
`;
