// Reading a labelled table, and picking rows from a matrix.
import { readBatches } from 'rbd-stream';
import { matrixFrom } from './generated.mjs';

/** The column `label` of a Parquet, Arrow or CSV file, and the matrix of all its other columns. */
export async function readLabelled(path, label) {
  const [labels, rows] = [[], []];
  for await (const batch of readBatches(path)) {
    const at = batch.schema.fields.findIndex(({ name }) => name === label);
    if (at < 0) throw new Error(`${path} has no column "${label}"`);
    const columns = batch.schema.fields.map((_, j) => batch.getChildAt(j).toArray());
    for (let i = 0; i < batch.numRows; i++) {
      const row = columns.map((column) => Number(column[i]));
      labels.push(...row.splice(at, 1));
      rows.push(row);
    }
  }
  return { matrix: matrixFrom(rows.length, rows[0].length, (i, j) => rows[i][j]), labels };
}

/** For each label, in order of first appearance, the indices of its rows. */
export function rowsByLabel(labels) {
  return new Map(
    [...new Set(labels)].map((label) => [label, labels.flatMap((one, row) => (one === label ? [row] : []))]),
  );
}

export const pickRows = ({ data, columns }, rows) =>
  matrixFrom(rows.length, columns, (i, j) => data[rows[i] * columns + j]);

/** A row-major matrix as the array of rows that ml-matrix and ml-pca take. */
export function nested({ data, rows, columns }) {
  return Array.from({ length: rows }, (_, i) => Array.from(data.subarray(i * columns, (i + 1) * columns)));
}
