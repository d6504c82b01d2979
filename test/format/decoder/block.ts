// "Epoch and vectors" and "Block".
import { brotli, must, nearest, parse, step, sum, times } from './conventions.js';
import { features } from './features.js';
import { readCells, readFactor, readNumbers } from './planes.js';
import { bitsOf, TYPES } from './types.js';

const meetBlock = features('block', [
  'no terms',
  'offset alone',
  'basis',
  'repeats',
  'null list',
  'absent cells',
  'tails',
  'listed marks',
  'marks as cells',
]);
const meetValue = features('value', [
  'literal',
  'null',
  'palette',
  'marked tail',
  'float grid',
  'integer grid',
  'base',
  'raised to zero',
]);
const meetType = features('predicted type', Object.keys(TYPES));

export function readEpoch(input, fields) {
  const widths = readNumbers(input, fields.length);
  const codes = readNumbers(input, input.varint()).map((_, k, gaps) => sum(gaps.slice(0, k + 1)));
  const scaleCode = readNumbers(input, sum(widths)).map((index) => codes[index]);
  return { widths, scaleCode, scale: scaleCode.map((code) => step(code, 12)), terms: [] };
}

export function readVectors(input, { scale }) {
  return readFactor(input, input.varint(), scale.length, (j) => scale[j] === 0);
}

/** For each field and row, null or its values' places: the cell, the column whose step it has, and if it is a tail. */
function placesOf(lengths, widths, n) {
  let tail = sum(widths) * n;
  return widths.map((width, field) => {
    const first = sum(widths.slice(0, field));
    const place = (i, k) =>
      k < width ? { cell: (first + k) * n + i, j: first + k } : { cell: tail++, j: first + width - 1, isTail: true };
    meetBlock('null list', lengths[field].includes(-1));
    return lengths[field].map((length, i) => (length < 0 ? null : times(length, (k) => place(i, k))));
  });
}

function readTraits(input) {
  const flags = input.byte();
  return {
    nonNegative: (flags & 1) > 0,
    paletteSize: flags >> 3,
    grid: flags & 2 ? { origin: input.f64(), unit: input.f64(), divisor: input.f64() } : undefined,
    base: flags & 4 ? BigInt(input.signed()) << 44n : 0n,
  };
}

function readMarks(input, shape, present) {
  const count = input.varint() - 1;
  meetBlock('marks as cells', count < 0);
  meetBlock('listed marks', count > 1);
  if (count < 0) return readCells(input, shape, (cell) => !present.has(cell));
  const marks = times(shape.m * shape.n + shape.tails, () => 0);
  for (let k = 0, cell = -1; k < count; k++) {
    cell += 1 + input.varint();
    marks[cell] = input.byte();
  }
  return marks;
}

function readOutline(input, fields, { widths, scaleCode }, n) {
  const m = sum(widths);
  const lengths = fields.map(({ list }) => (list ? readNumbers(input, n) : times(n, () => 1)));
  const places = placesOf(lengths, widths, n);
  const present = new Set(places.flat(2).flatMap((place) => place?.cell ?? []));
  const shape = { m, n, tails: [...present].filter((cell) => cell >= m * n).length };
  meetBlock('tails', shape.tails > 0);
  meetBlock('absent cells', present.size < m * n + shape.tails);
  const traits = parse(brotli(input.sized()), (bytes) => fields.map(() => readTraits(bytes)));
  const stepOf = readNumbers(input, m).map((number, j) => step(scaleCode[j] + number, 12));
  return { places, present, shape, traits, stepOf, marks: readMarks(input, shape, present) };
}

function readExact(input, fields, { places, traits, marks }) {
  return fields.map(({ type }, field) => {
    const { paletteSize } = traits[field];
    const count = paletteSize + places[field].flat().filter((place) => place && marks[place.cell] === 1).length;
    const planes = times(TYPES[type].size, () => input.take(count));
    const values = times(count, (k) => planes.reduceRight((high, plane) => 256n * high + BigInt(plane[k]), 0n));
    return { palette: values.slice(0, paletteSize), literals: values.slice(paletteSize).values() };
  });
}

function predicted(p, q, s, type, traits) {
  const { integer } = TYPES[type];
  const grid = traits.grid ?? (integer && { origin: 0, unit: 1, divisor: 1 });
  let v = p + q * s;
  if (grid) {
    const { origin, unit, divisor } = grid;
    const index = nearest((p * divisor - origin) / unit) + q * Math.max(1, nearest((s * divisor) / unit));
    v = (origin + index * unit) / divisor;
  }
  meetType(type);
  meetValue(integer ? 'integer grid' : 'float grid', Boolean(traits.grid));
  meetValue('base', traits.base !== 0n);
  meetValue('raised to zero', traits.nonNegative && v < 0 && !integer);
  return bitsOf(v, type, traits);
}

/** Each field's value in each of the block's rows. */
export function readBlock(input, fields, epoch, rows) {
  const T = input.varint();
  must(T <= epoch.terms.length, `${T} terms`);
  meetBlock(['no terms', 'offset alone'][T] ?? 'basis');
  const section = (read) => parse(input.sized(), read);
  const back = section((bytes) => (bytes.left ? readNumbers(bytes, rows) : times(rows, () => 0)));
  const n = back.filter((distance) => distance === 0).length;
  meetBlock('repeats', n < rows);
  const outline = section((bytes) => readOutline(bytes, fields, epoch, n));
  const { places, present, shape, traits, stepOf, marks } = outline;
  const exact = parse(brotli(input.sized()), (bytes) => readExact(bytes, fields, outline));
  const c = [times(n, () => 1), ...section((bytes) => readFactor(bytes, Math.max(0, T - 1), n))];
  const q = section((bytes) => readCells(bytes, shape, (cell) => !present.has(cell) || marks[cell] !== 0));

  function valueAt(field, i, { cell, j, isTail }) {
    const mark = marks[cell];
    if (mark === 0) {
      const p = isTail ? 0 : sum(times(T, (k) => epoch.terms[k][j] * epoch.scale[j] * c[k][i]));
      return predicted(p, q[cell], stepOf[j], fields[field].type, traits[field]);
    }
    meetValue(['literal', 'null'][mark - 1] ?? 'palette');
    meetValue('marked tail', isTail === true);
    if (mark === 1) return exact[field].literals.next().value;
    return mark === 2 ? null : exact[field].palette[mark - 3];
  }

  return fields.map(({ list }, field) => {
    const lists = places[field].map((row, i) => row?.map((place) => valueAt(field, i, place)) ?? null);
    const distinct = (list ? lists : lists.flat()).values();
    const values = [];
    for (const distance of back) values.push(distance === 0 ? distinct.next().value : values.at(-distance));
    return values;
  });
}
