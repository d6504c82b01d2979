// The paper's 5001 x 5001 field at rank 22, and its convergence beside that of the SVD.
// Usage: node examples/paper/field.mjs
import { Matrix, SingularValueDecomposition } from 'ml-matrix';
import { decompose } from 'rbd-stream';
import { lineChart, save } from '../support/plot.mjs';
import { pointwiseErrors } from './support/compare.mjs';
import { field, grid, matrixFrom } from './support/generated.mjs';
import { heatMap, mosaic } from './support/picture.mjs';
import { nested } from './support/tables.mjs';

const [SIDE, RANK, PANEL] = [5001, 22, 500];
const matrix = grid(SIDE, field);

/**
 * No JavaScript library takes the SVD of a matrix this large. But X is within 1e-11 a row of some C Y with orthonormal
 * Y, far below any error plotted here, and if C = U S V' then C Y = U S (V'Y).
 */
function truncatedSvd() {
  const { basis, coefficients } = decompose(matrix, { tolerance: 1e-11 });
  const narrow = new Matrix(nested(coefficients));
  const right = new SingularValueDecomposition(narrow).rightSingularVectors;
  const scores = narrow.mmul(right);
  return {
    coefficients: matrixFrom(SIDE, RANK, (i, k) => scores.get(i, k)),
    vectors: basis.reconstruct(matrixFrom(RANK, basis.rank, (k, j) => right.get(j, k))),
  };
}

const [exact, blocked] = ['exact', 'blocked'].map((pivoting) => decompose(matrix, { maxRank: RANK, pivoting }));
const svd = truncatedSvd();
const series = [
  ['RBD, exact', exact.coefficients, exact.basis.vectors],
  ['RBD, blocked', blocked.coefficients, blocked.basis.vectors],
  ['SVD', svd.coefficients, svd.vectors],
].map(([name, coefficients, vectors]) => {
  const errors = pointwiseErrors(matrix, coefficients, vectors);
  console.log(`${name}: point-wise error ${errors.at(-1).toExponential(1)} at rank ${errors.length}`);
  return { name, points: errors.map((error, k) => [k + 1, error]) };
});
console.log(`compression ratio ${(SIDE ** 2 / (2 * SIDE * RANK)).toFixed(1)}`);

const axes = { x: { label: 'rank' }, y: { label: 'largest point-wise error', log: true } };
save('field-convergence.svg', lineChart({ title: 'The 5001 x 5001 field', ...axes, series }));
save('field.png', mosaic(PANEL, [[heatMap(PANEL, blocked.basis.reconstruct(blocked.coefficients), 0.7)]]));
