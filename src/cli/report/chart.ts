// Line charts as inline SVG.
import { formatNumber } from '../terminal.js';

export function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export interface Series {
  label?: string;
  /** A point that is not finite leaves a gap. */
  points: [x: number, y: number][];
  style?: 'dashed' | 'wide';
}

export interface Chart {
  title: string;
  xLabel: string;
  series: Series[];
  /** Whether the vertical axis starts at zero. */
  fromZero?: boolean;
}

const WIDTH = 460;
const HEIGHT = 210;
const MARGIN = { left: 58, right: 16, top: 10, bottom: 36 };
/** More points than this are thinned to each stretch's lowest and highest. */
const MAX_POINTS = 1000;

/** The points of `values`, thinned without losing their peaks. */
export function pointsOf(values: ArrayLike<number>): Series['points'] {
  const stride = values.length > MAX_POINTS ? Math.ceil((2 * values.length) / MAX_POINTS) : 1;
  const points: Series['points'] = [];
  for (let start = 0; start < values.length; start += stride) {
    let [low, high] = [start, start];
    for (let t = start; t < Math.min(values.length, start + stride); t++) {
      if (values[t] < values[low] || Number.isNaN(values[low])) low = t;
      if (values[t] > values[high] || Number.isNaN(values[high])) high = t;
    }
    for (const t of new Set([Math.min(low, high), Math.max(low, high)])) points.push([t, values[t]]);
  }
  return points;
}

interface Axis {
  ticks: number[];
  place(value: number): string;
}

function axisOf(values: number[], from: number, to: number, padding: number): Axis {
  const finite = values.filter(Number.isFinite);
  const least = finite.reduce((a, b) => Math.min(a, b), finite[0] ?? 0);
  const most = finite.reduce((a, b) => Math.max(a, b), least);
  const span = most - least || Math.abs(most) || 1;
  const [low, high] = [least === 0 ? 0 : least - padding * span, least + (1 + padding) * span];
  const decade = 10 ** Math.floor(Math.log10(span / 3));
  const step = decade * ([1, 2, 5].find((factor) => span / (decade * factor) <= 6) ?? 10);
  const ticks = Array.from({ length: 8 }, (_, k) => (Math.ceil(low / step) + k) * step).filter((tick) => tick <= high);
  return { ticks, place: (value) => (from + ((value - low) / (high - low)) * (to - from)).toFixed(1) };
}

function pathOf({ points, style }: Series, index: number, x: Axis, y: Axis): string {
  const moves = points.map(([across, up], k) =>
    Number.isFinite(up) ? `${Number.isFinite(points[k - 1]?.[1]) ? 'L' : 'M'}${x.place(across)} ${y.place(up)}` : '',
  );
  return `<path class="line s${index} ${style ?? ''}" d="${moves.join('')}"/>`;
}

/** Three digits, or more where ticks would otherwise read alike. */
function labelsOf({ ticks }: Axis): string[] {
  const short = ticks.map(formatNumber);
  return short.every((label, k) => Math.abs(Number(label) - ticks[k]) <= 1e-9 * Math.abs(ticks[k]))
    ? short
    : ticks.map((tick) => String(Number(tick.toPrecision(8))));
}

export function drawChart({ title, xLabel, series, fromZero }: Chart): string {
  const points = series.flatMap((each) => each.points);
  const [bottom, right] = [HEIGHT - MARGIN.bottom, WIDTH - MARGIN.right];
  const x = axisOf(
    points.map(([across]) => across),
    MARGIN.left,
    right,
    0,
  );
  const y = axisOf([...points.map(([, up]) => up), ...(fromZero ? [0] : [])], bottom, MARGIN.top, 0.08);
  const [xLabels, yLabels] = [labelsOf(x), labelsOf(y)];
  const legend = series.map(({ label }, k) => (label ? `<span class="key s${k}">${escapeHtml(label)}</span>` : ''));
  return [
    `<figure><figcaption>${escapeHtml(title)} ${legend.join(' ')}</figcaption>`,
    `<svg viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img" aria-label="${escapeHtml(title)}">`,
    ...y.ticks.map(
      (tick, k) =>
        `<path class="grid" d="M${MARGIN.left} ${y.place(tick)}H${right}"/><text x="${MARGIN.left - 6}" y="${y.place(tick)}" dy="4" text-anchor="end">${yLabels[k]}</text>`,
    ),
    ...x.ticks.map((tick, k) =>
      Number.isInteger(tick)
        ? `<text x="${x.place(tick)}" y="${bottom + 16}" text-anchor="middle">${xLabels[k]}</text>`
        : '',
    ),
    `<text x="${(MARGIN.left + right) / 2}" y="${HEIGHT - 3}" text-anchor="middle">${escapeHtml(xLabel)}</text>`,
    ...series.map((each, k) => pathOf(each, k, x, y)),
    '</svg></figure>',
  ].join('\n');
}
