// The report as one page, with no script and nothing to fetch.
import type { Inspection, Stretch } from '../../jobs/inspect.js';
import type { Verification } from '../../jobs/verify.js';
import { describeFacts, describeVerification, partsOf } from '../summaries.js';
import { formatBytes, formatNumber } from '../terminal.js';
import { drawChart, escapeHtml, pointsOf, type Series } from './chart.js';
import type { ErrorSketch } from './errors.js';

export interface Report {
  name: string;
  inspection: Inspection;
  vectors: Float64Array[];
  errors?: { verification: Verification; sketch: ErrorSketch };
}

const STYLE = `
:root { color-scheme: light dark; --rule: #8884; }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 980px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere; }
h1 { font-size: 1.5em; } h2 { font-size: 1.15em; margin-top: 1.8em; border-bottom: 1px solid var(--rule); }
th { text-align: left; font-weight: 600; white-space: nowrap; } th, td { padding: 1px 1.2em 1px 0; vertical-align: top; }
.number { text-align: right; white-space: nowrap; } .bar { height: 0.8em; margin-top: 0.4em; background: #2b6cb0; }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 400px), 1fr)); gap: 0.8em 2em; }
figure { margin: 0; } figcaption { font-weight: 600; font-size: 0.9em; }
text { font-size: 11px; fill: currentColor; opacity: 0.75; } .grid { stroke: var(--rule); }
.line { fill: none; stroke: currentColor; stroke-width: 1.3; stroke-linejoin: round; }
.s0 { color: #2b6cb0; } .s1 { color: #dd6b20; } .dashed { stroke-dasharray: 5 4; } .wide { stroke-width: 4; opacity: 0.45; }
.key { font-weight: 400; margin-left: 0.6em; } .key::before { content: "\\2014\\00a0"; } .failed { color: #c53030; font-weight: 600; }`;

const PLACE = "place in the row's lossy values";

function section(title: string, ...parts: string[]): string {
  return `<h2>${title}</h2>\n${parts.join('\n')}`;
}

function charts(figures: string[]): string {
  return `<div class="charts">\n${figures.join('\n')}\n</div>`;
}

function stepsOf(stretches: Stretch[], heightOf: (stretch: Stretch) => number): Series[] {
  const points = stretches.flatMap((stretch): Series['points'] => [
    [stretch.firstRow, heightOf(stretch)],
    [stretch.firstRow + stretch.rows, heightOf(stretch)],
  ]);
  return [{ points }];
}

function streamSection({ stretches }: Inspection): string {
  return section(
    'Along the stream',
    charts([
      drawChart({ title: 'Rank', xLabel: 'row', series: stepsOf(stretches, ({ rank }) => rank), fromZero: true }),
      drawChart({
        title: 'Ratio to plain arrays',
        xLabel: 'row',
        series: stepsOf(stretches, ({ rawBytes, bytes }) => rawBytes / bytes),
        fromZero: true,
      }),
    ]),
  );
}

function basisSection(vectors: Float64Array[]): string {
  const figures = vectors.map((vector, k) =>
    drawChart({ title: `Vector ${k + 1}`, xLabel: PLACE, series: [{ points: pointsOf(vector) }] }),
  );
  return section(
    'Leading basis vectors',
    figures.length ? charts(figures) : '<p>There are none: a basis would not have paid for its bytes.</p>',
  );
}

function errorSections({ verification, sketch }: NonNullable<Report['errors']>): string[] {
  const verdict = describeVerification(verification).map(escapeHtml).join('<br>');
  const shares: Series = {
    label: 'worst error',
    points: sketch.shares.map((share, k) => [k * sketch.stretchRows, share]),
  };
  const bound: Series = {
    label: 'bound',
    style: 'dashed',
    points: [
      [0, 1],
      [verification.rows, 1],
    ],
  };
  const rows = sketch.worst.flatMap(({ row, share, original, restored }) => [
    drawChart({
      title: `Row ${row}`,
      xLabel: PLACE,
      series: [
        { label: 'original', style: 'wide', points: pointsOf(original) },
        { label: 'restored', points: pointsOf(restored) },
      ],
    }),
    drawChart({
      title: `Its errors: ${formatNumber(100 * share)}% of the bound`,
      xLabel: PLACE,
      series: [{ points: pointsOf(restored.map((value, t) => value - original[t])) }],
    }),
  ]);
  return [
    section(
      'Error against the bound',
      `<p class="${verification.ok ? '' : 'failed'}">${verdict}</p>`,
      charts([drawChart({ title: 'As a share of the bound', xLabel: 'row', series: [shares, bound], fromZero: true })]),
    ),
    section('The worst rows', charts(rows)),
  ];
}

export function drawPage({ name, inspection, vectors, errors }: Report): string {
  const facts = describeFacts(inspection).map(
    ([label, text]) => `<tr><th>${label}</th><td>${escapeHtml(text)}</td></tr>`,
  );
  const parts = partsOf(inspection).map(
    ({ label, size, share }) =>
      `<tr><th>${label}</th><td class="number">${formatBytes(size)}</td><td class="number">${(100 * share).toFixed(1)}%</td><td><div class="bar" style="width: ${(20 * share).toFixed(2)}em"></div></td></tr>`,
  );
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${escapeHtml(name)}</title>
<style>${STYLE}
</style>
<h1>${escapeHtml(name)}</h1>
<table>${facts.join('\n')}</table>
${[section('Where the bytes go', `<table>${parts.join('\n')}</table>`), streamSection(inspection), basisSection(vectors), ...(errors ? errorSections(errors) : [])].join('\n')}
</html>
`;
}
