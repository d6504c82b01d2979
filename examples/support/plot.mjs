// A small SVG line chart, and the folder that pictures go to.
import { mkdirSync, writeFileSync } from 'node:fs';

const [WIDTH, HEIGHT] = [760, 420];
const FRAME = { left: 72, right: 590, top: 44, bottom: 366 };
/** Okabe and Ito's colours, which stay apart for colour-blind readers. */
const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#000000'];
const MAX_TICKS = 8;
/** Longer series are drawn without a dot on each point. */
const MAX_DOTS = 60;

/** Writes `out/name` and says so. */
export function save(name, content) {
  mkdirSync('out', { recursive: true });
  writeFileSync(`out/${name}`, content);
  console.log(`wrote out/${name}`);
}

function text(x, y, content, attributes = '') {
  const escaped = String(content).replaceAll('&', '&amp;').replaceAll('<', '&lt;');
  return `<text x="${x}" y="${y}" ${attributes}>${escaped}</text>`;
}

/** Round values from at most `least` to at least `most`, at one of the `steps` times a power of ten apart. */
function roundTicks(least, most, steps, smallest = 0) {
  const rough = Math.max((most - least || 1) / MAX_TICKS, smallest);
  const step = steps.map((factor) => factor * 10 ** Math.floor(Math.log10(rough))).find((size) => size >= rough);
  const first = Math.floor(least / step);
  return Array.from({ length: Math.max(Math.ceil(most / step) - first, 1) + 1 }, (_, i) => (first + i) * step);
}

/** An axis over `values`, drawn from pixel `start` to pixel `end`. */
function axis(values, { log, from }, start, end) {
  const warp = log ? Math.log10 : (value) => value;
  const warped = [...values, ...(from === undefined ? [] : [from])].map(warp);
  const [least, most] = [warped.reduce((a, b) => Math.min(a, b)), warped.reduce((a, b) => Math.max(a, b))];
  const ticks = log ? roundTicks(least, most, [1, 2, 3, 5, 10], 1) : roundTicks(least, most, [1, 2, 5, 10]);
  const pixel = (at) => Number((start + ((end - start) * (at - ticks[0])) / (ticks.at(-1) - ticks[0])).toFixed(1));
  const label = (at) => (log && Math.abs(at) > 3 ? `1e${at}` : Number((log ? 10 ** at : at).toPrecision(6)));
  return { place: (value) => pixel(warp(value)), ticks: ticks.map((at) => [pixel(at), label(at)]) };
}

function drawSeries({ name, points, dashed }, index, across, up) {
  const colour = COLOURS[index % COLOURS.length];
  const places = points.map(([x, y]) => [across.place(x), up.place(y)]);
  const dots = dashed || places.length > MAX_DOTS ? [] : places;
  const stroke = `fill="none" stroke="${colour}"${dashed ? ' stroke-dasharray="6 4"' : ''}`;
  const key = FRAME.top + 10 + 22 * index;
  return [
    `<polyline points="${places.join(' ')}" ${stroke} stroke-width="${places.length > MAX_DOTS ? 1 : 2}"/>`,
    ...dots.map(([x, y]) => `<circle cx="${x}" cy="${y}" r="2.5" fill="${colour}"/>`),
    `<path d="M${FRAME.right + 16} ${key}h24" ${stroke} stroke-width="2"/>`,
    text(FRAME.right + 46, key + 4, name),
  ];
}

/**
 * Returns the SVG text. `x` and `y` are `{ label, log, from }`, where `from` is a value that the axis must include.
 * A series is `{ name, points: [[x, y], ...], dashed }`. Points that an axis cannot show are left out.
 */
export function lineChart({ title, x, y, series }) {
  const { left, right, top, bottom } = FRAME;
  const shows = (value, { log }) => Number.isFinite(value) && (!log || value > 0);
  const shown = series.map((one) => ({ ...one, points: one.points.filter(([a, b]) => shows(a, x) && shows(b, y)) }));
  const coordinates = (which) => shown.flatMap(({ points }) => points.map((point) => point[which]));
  const [across, up] = [axis(coordinates(0), x, left, right), axis(coordinates(1), y, bottom, top)];
  const grid = [
    ...across.ticks.map(([at]) => `M${at} ${top}V${bottom}`),
    ...up.ticks.map(([at]) => `M${left} ${at}H${right}`),
  ];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" width="${WIDTH}" font-family="sans-serif" font-size="13">`,
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="white"/>`,
    `<path d="${grid.join('')}" stroke="#e2e2e2"/>`,
    text(left, 26, title, 'font-size="15" font-weight="bold"'),
    ...across.ticks.map(([at, label]) => text(at, bottom + 18, label, 'text-anchor="middle"')),
    ...up.ticks.map(([at, label]) => text(left - 8, at + 4, label, 'text-anchor="end"')),
    text((left + right) / 2, bottom + 42, x.label, 'text-anchor="middle"'),
    text(-(top + bottom) / 2, 18, y.label, 'text-anchor="middle" transform="rotate(-90)"'),
    ...shown.flatMap((one, index) => drawSeries(one, index, across, up)),
    '</svg>\n',
  ].join('\n');
}
