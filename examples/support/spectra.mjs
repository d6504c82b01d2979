// Generated absorbance spectra: mixtures of a few substances, each with its own bands, under a detector's noise.
import { Field, FixedSizeList, Float64, makeData, makeVector, Table, tableFromArrays } from 'apache-arrow';

/** Park and Miller's generator, so that every run makes the same table. */
function randomFrom(seed) {
  let state = seed;
  return () => {
    state = (state * 48271) % 2147483647;
    return state / 2147483647;
  };
}

/** A sloping baseline and three Lorentzian bands. */
function substance(width, random) {
  const slope = 0.1 * random();
  const bands = Array.from({ length: 3 }, () => ({ at: random(), half: 0.005 + 0.04 * random(), height: random() }));
  return Float64Array.from({ length: width }, (_, j) =>
    bands.reduce(
      (sum, { at, half, height }) => sum + height / (1 + ((j / width - at) / half) ** 2),
      (slope * j) / width,
    ),
  );
}

/** A row-major matrix of rank `substances`, plus bell-shaped noise of standard deviation `noise`. */
export function spectra({ rows, width, substances, noise, seed = 12345 }) {
  const random = randomFrom(seed);
  const pure = Array.from({ length: substances }, () => substance(width, random));
  const data = new Float64Array(rows * width);
  for (let i = 0; i < rows; i++) {
    const row = data.subarray(i * width, (i + 1) * width);
    for (let j = 0; j < width; j++) row[j] = 2 * noise * (random() + random() + random() - 1.5);
    for (let k = 0; k < substances; k++) {
      const [share, own] = [random() * 0.9 ** k, pure[k]];
      for (let j = 0; j < width; j++) row[j] += share * own[j];
    }
  }
  return { data, rows, columns: width };
}

/** An Arrow table of a `sample` number and a column for each wavelength, from `nm1100` on. */
export function wideTable({ data, rows, columns }) {
  const arrays = { sample: Int32Array.from({ length: rows }, (_, i) => i) };
  for (let j = 0; j < columns; j++) {
    const column = new Float64Array(rows);
    for (let i = 0; i < rows; i++) column[i] = data[i * columns + j];
    arrays[`nm${1100 + 2 * j}`] = column;
  }
  return tableFromArrays(arrays);
}

/** The same values as one list column. */
export function listTable({ data, rows, columns }) {
  const child = makeData({ type: new Float64(), data });
  const type = new FixedSizeList(columns, new Field('item', child.type));
  return new Table({ spectrum: makeVector(makeData({ type, length: rows, child })) });
}
