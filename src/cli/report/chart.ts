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

/** The horizontal axis, which counts rows or places. */
export interface Across {
  label: string;
  tick(position: number): string;
}

export interface Chart {
  title: string;
  across: Across;
  series: Series[];
  /** Whether the vertical axis includes zero, and whether it counts whole things. */
  fromZero?: boolean;
  whole?: boolean;
  /** As wide as two charts. */
  broad?: boolean;
}

const WIDTH = 460;
const BROAD_WIDTH = 950;
const HEIGHT = 190;
const MARGIN = { left: 58, right: 32, top: 10, bottom: 36 };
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
    for (const t of new Set([start && Math.min(low, high), Math.min(low, high), Math.max(low, high)]))
      points.push([t, values[t]]);
  }
  return points;
}

interface Axis {
  ticks: number[];
  place(value: number): string;
}

function axisOf(values: number[], from: number, to: number, padding: number, whole = false): Axis {
  const finite = values.filter(Number.isFinite);
  // The span of such values would overflow.
  if (finite.some((value) => Math.abs(value) > 1e300)) {
    const { ticks, place } = axisOf(
      finite.map((value) => value / 1e10),
      from,
      to,
      padding,
    );
    return { ticks: ticks.map((tick) => tick * 1e10).filter(Number.isFinite), place: (value) => place(value / 1e10) };
  }
  const least = finite.reduce((a, b) => Math.min(a, b), finite[0] ?? 0);
  const most = finite.reduce((a, b) => Math.max(a, b), least);
  const span = most - least || Math.abs(most) || 1;
  const [low, high] = [least === 0 ? 0 : least - padding * span, least + (1 + padding) * span];
  const decade = 10 ** Math.floor(Math.log10(span / 3));
  const natural = decade * ([1, 2, 5].find((factor) => span / (decade * factor) <= 6) ?? 10);
  const step = whole ? Math.max(1, natural) : natural;
  const ticks = Array.from({ length: 8 }, (_, k) => (Math.ceil(low / step) + k) * step).filter((tick) => tick <= high);
  return { ticks, place: (value) => (from + ((value - low) / (high - low)) * (to - from)).toFixed(1) };
}

function pathOf({ points, style }: Series, index: number, x: Axis, y: Axis): string {
  const moves = points.map(([across, up], k) => {
    if (!Number.isFinite(up)) return '';
    const place = `${x.place(across)} ${y.place(up)}`;
    // A line of no length shows a lone point as a dot.
    return Number.isFinite(points[k - 1]?.[1]) ? `L${place}` : `M${place}h0`;
  });
  return `<path class="line s${index} ${style ?? ''}" d="${moves.join('')}"/>`;
}

/** Three digits, or more where ticks would otherwise read alike. */
function labelsOf({ ticks }: Axis): string[] {
  const short = ticks.map(formatNumber);
  return short.every((label, k) => Math.abs(Number(label) - ticks[k]) <= 1e-9 * Math.abs(ticks[k]))
    ? short
    : ticks.map((tick) => String(Number(tick.toPrecision(8))));
}

export function drawChart({ title, across, series, fromZero, whole, broad }: Chart): string {
  const width = broad ? BROAD_WIDTH : WIDTH;
  const points = series.flatMap((each) => each.points);
  const [bottom, right] = [HEIGHT - MARGIN.bottom, width - MARGIN.right];
  const x = axisOf(
    points.map(([position]) => position),
    MARGIN.left,
    right,
    0,
    true,
  );
  const y = axisOf([...points.map(([, up]) => up), ...(fromZero ? [0] : [])], bottom, MARGIN.top, 0.08, whole);
  const yLabels = labelsOf(y);
  const legend = series.map(({ label }, k) => (label ? `<span class="key s${k}">${escapeHtml(label)}</span>` : ''));
  return [
    `<figure><figcaption>${escapeHtml(title)} ${legend.join(' ')}</figcaption>`,
    `<svg viewBox="0 0 ${width} ${HEIGHT}" role="img" aria-label="${escapeHtml(title)}">`,
    ...y.ticks.map(
      (tick, k) =>
        `<path class="grid" d="M${MARGIN.left} ${y.place(tick)}H${right}"/><text x="${MARGIN.left - 6}" y="${y.place(tick)}" dy="4" text-anchor="end">${yLabels[k]}</text>`,
    ),
    ...x.ticks.map(
      (tick) =>
        `<text x="${x.place(tick)}" y="${bottom + 16}" text-anchor="middle">${escapeHtml(across.tick(tick))}</text>`,
    ),
    `<text x="${(MARGIN.left + right) / 2}" y="${HEIGHT - 3}" text-anchor="middle">${escapeHtml(across.label)}</text>`,
    ...series.map((each, k) => pathOf(each, k, x, y)),
    '</svg></figure>',
  ].join('\n');
}
