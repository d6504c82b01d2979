// The layer that makes the bound unconditional: each value's distance from its prediction, in whole steps.
import { coding, pointerTo } from '../kernels/coding.js';
import { multiplyInOrder, rowMajor, rowsOf, transposed } from '../kernels/product.js';
import { doubles, withScratch } from '../kernels/wasm.js';
import { type Epoch, vectorsInUnits } from './epoch.js';
import type { Outline, Sheet } from './sheet/sheet.js';
import { aimAt } from './sheet/target.js';
import { LITERAL } from './sheet/types.js';

/** Values predicted at a time, so that they are still in cache when they are rounded. */
const TILE_VALUES = 2 ** 16;
/** Thinner tiles than this would starve the product kernel. */
const MIN_TILE_COLUMNS = 16;

/** Lines of cells with one target. `column` is the first line's, and `predictions` starts at its first cell. */
interface Run {
  cell: number;
  column: number;
  lines: number;
  length: number;
  predictions: Float64Array;
}

/**
 * Predicts all cells, tile by tile, and visits them field by field with the kernels aimed at the field's target.
 * `coefficients` has a line for each term, the first all ones. `roomFor` says where a tile's predictions go.
 */
function eachRun(
  { rows, width, places, fields, targets }: Outline,
  epoch: Epoch,
  coefficients: Float64Array,
  roomFor: (cell: number, count: number) => Float64Array,
  visit: (run: Run) => void,
): void {
  const terms = coefficients.length / rows;
  const byColumn = transposed(rowMajor(vectorsInUnits(epoch, terms), terms, width));
  const tile = Math.max(MIN_TILE_COLUMNS, Math.floor(TILE_VALUES / rows / 8) * 8);
  for (let left = 0, field = 0; left < width; left += tile) {
    const right = Math.min(width, left + tile);
    withScratch(() => {
      const predictions = roomFor(left * rows, (right - left) * rows);
      multiplyInOrder(
        rowsOf(byColumn, left, right),
        rowMajor(coefficients, terms, rows),
        rowMajor(predictions, right - left, rows),
      );
      for (let column = left; column < right; ) {
        const fieldEnd = places[field].column + places[field].width;
        const lines = Math.min(right, fieldEnd) - column;
        aimAt(fields[field].type, targets[field]);
        visit({
          cell: column * rows,
          column,
          lines,
          length: rows,
          predictions: predictions.subarray((column - left) * rows),
        });
        column += lines;
        if (column === fieldEnd) field++;
      }
    });
  }
  places.forEach(({ column, width, tailStart, tailCount }, field) => {
    if (tailCount === 0) return;
    aimAt(fields[field].type, targets[field]);
    withScratch(() => {
      const predictions = roomFor(tailStart, tailCount).fill(0);
      visit({ cell: tailStart, column: column + width - 1, lines: 1, length: tailCount, predictions });
    });
  });
}

/**
 * Writes each cell's residual, marks as literals the values that would miss their bound, and returns the worst error.
 * `errors`, if given, gets each cell's.
 */
export function quantise(
  sheet: Sheet,
  epoch: Epoch,
  coefficients: Float64Array,
  residuals: Float64Array,
  errors?: Float64Array,
): number {
  const { values, marks, steps, bounds } = sheet;
  let worst = 0;
  const roomFor = (cell: number, count: number): Float64Array => residuals.subarray(cell, cell + count);
  withScratch(() =>
    eachRun(sheet, epoch, coefficients, roomFor, ({ cell, column, lines, length, predictions }) => {
      const error = coding().quantise(
        values.byteOffset + 8 * cell,
        predictions.byteOffset,
        marks.byteOffset + cell,
        pointerTo(errors?.subarray(cell)),
        lines,
        length,
        steps.byteOffset + 8 * column,
        bounds.byteOffset + 8 * column,
      );
      worst = Math.max(worst, error);
    }),
  );
  return worst;
}

/** Mirrors `quantise`: replaces the residuals in `cells` by values. */
export function dequantise(outline: Outline, epoch: Epoch, coefficients: Float64Array, cells: Float64Array): void {
  const roomFor = (_cell: number, count: number): Float64Array => doubles(count);
  withScratch(() =>
    eachRun(outline, epoch, coefficients, roomFor, ({ cell, column, lines, length, predictions }) => {
      const steps = outline.steps.byteOffset + 8 * column;
      coding().dequantise(predictions.byteOffset, cells.byteOffset + 8 * cell, lines, length, steps);
    }),
  );
}

/** A limit on the norm of each row's errors. */
export interface RowLimit {
  tolerance: number;
  /** What an error in each column of the matrix is divided by to count as a share of the tolerance. */
  units: Float64Array;
}

/** Makes literals of the worst values of each row that is over its limit. Returns the largest norm that is left. */
export function holdRows(sheet: Sheet, errors: Float64Array, { tolerance, units }: RowLimit): number {
  const { rows, width, marks, places } = sheet;
  const squares = new Float64Array(rows);
  for (let j = 0; j < width; j++) {
    for (let i = 0, t = j * rows; i < rows; i++, t++) {
      errors[t] = errors[t] && (errors[t] / units[j]) ** 2;
      squares[i] += errors[t];
    }
  }
  const tails: number[][] = [];
  for (const { column, width, lengths, tailStart, tailCount } of places) {
    for (let i = 0, t = tailStart; t < tailStart + tailCount; i++) {
      for (let left = (lengths as Int32Array)[i] - width; left > 0; left--, t++) {
        errors[t] = errors[t] && (errors[t] / units[column + width - 1]) ** 2;
        squares[i] += errors[t];
        tails[i] ??= [];
        tails[i].push(t);
      }
    }
  }
  // Far more than the rounding of this sum, or of anyone else's, over the longest row.
  const limit = 1 - 1e-8;
  let worst = 0;
  for (let i = 0; i < rows; i++) {
    if (!(squares[i] <= limit)) {
      const cells = Array.from({ length: width }, (_, j) => j * rows + i).concat(tails[i] ?? []);
      squares[i] = 0;
      for (const t of cells.sort((a, b) => errors[a] - errors[b])) {
        if (squares[i] + errors[t] <= limit) squares[i] += errors[t];
        else marks[t] = LITERAL;
      }
    }
    worst = Math.max(worst, squares[i]);
  }
  return tolerance * Math.sqrt(worst);
}
