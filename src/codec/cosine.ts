// The orthonormal cosine transform (DCT-II), with a table that is the same on every machine.
import { lineOf, transpose } from '../kernels/elementwise.js';
import { multiply, multiplyInOrder, rowMajor, transposed } from '../kernels/product.js';
import { copyBytes, doubles, withScratch } from '../kernels/wasm.js';

export const MAX_SEGMENT = 1024;

/** The cosine on [0, pi] by its series, since `Math.cos` may differ between engines in its last bit. */
function cosine(angle: number): number {
  let sum = 1;
  for (let k = 32; k > 0; k -= 2) sum = 1 - (sum * angle * angle) / (k * (k - 1));
  return sum;
}

const tables = new Map<number, Float64Array>();

/** A line for each frequency. */
function tableOf(size: number): Float64Array {
  let table = tables.get(size);
  if (table) return table;
  const turn = Float64Array.from({ length: 4 * size }, (_, k) =>
    cosine((Math.min(k, 4 * size - k) * Math.PI) / (2 * size)),
  );
  table = new Float64Array(size * size);
  for (let k = 0; k < size; k++) {
    const norm = Math.sqrt((k ? 2 : 1) / size);
    for (let t = 0; t < size; t++) table[k * size + t] = norm * turn[(k * (2 * t + 1)) % (4 * size)];
  }
  if (tables.size >= 8) tables.clear();
  tables.set(size, table);
  return table;
}

/** How lines are cut for the transform: `count` segments of `size`, the last one padded. */
export interface Segments {
  count: number;
  size: number;
}

export function segmentsOf(length: number, count: number): Segments {
  return { count, size: Math.ceil(length / count) };
}

/** Transforms `lines` lines. Each comes out frequency by frequency, so that magnitudes fall along it. */
export function toSpectrum(values: Float64Array, lines: number, { count, size }: Segments): Float64Array {
  const length = values.length / lines;
  const spectrum = doubles(lines * count * size);
  withScratch(() => {
    for (let k = 0; k < lines; k++) {
      const padded = lineOf(spectrum, k, count * size);
      copyBytes(lineOf(values, k, length), padded);
      padded.fill(padded[length - 1], length);
    }
    const bySegment = doubles(spectrum.length);
    const table = transposed(rowMajor(tableOf(size), size, size));
    multiply(rowMajor(spectrum, lines * count, size), table, rowMajor(bySegment, lines * count, size));
    for (let k = 0; k < lines; k++) {
      transpose(lineOf(bySegment, k, count * size), lineOf(spectrum, k, count * size), count, size);
    }
  });
  return spectrum;
}

/** Mirrors `toSpectrum`, from lines that hold only the lowest frequencies. */
export function fromSpectrum(
  spectrum: Float64Array,
  lines: number,
  { count, size }: Segments,
  values: Float64Array,
): void {
  const length = values.length / lines;
  const kept = spectrum.length / lines / count;
  withScratch(() => {
    const bySegment = doubles(spectrum.length);
    for (let k = 0; k < lines; k++) {
      transpose(lineOf(spectrum, k, kept * count), lineOf(bySegment, k, kept * count), kept, count);
    }
    const padded = doubles(lines * count * size);
    const table = rowMajor(tableOf(size), kept, size);
    multiplyInOrder(rowMajor(bySegment, lines * count, kept), table, rowMajor(padded, lines * count, size));
    for (let k = 0; k < lines; k++) {
      copyBytes(lineOf(padded, k, count * size).subarray(0, length), lineOf(values, k, length));
    }
  });
}
