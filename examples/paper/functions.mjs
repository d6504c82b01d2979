// Three functions of rank 1, 2 and 3: the search finds each rank by itself, and leaves only rounding.
// Usage: node examples/paper/functions.mjs
import { decompose } from 'rbd-stream';
import { save } from '../support/plot.mjs';
import { pointwiseErrors } from './support/compare.mjs';
import { grid } from './support/generated.mjs';
import { heatMap, mosaic } from './support/picture.mjs';

const PANEL = 260;
const mode = (k, x, y) => (Math.sin(k * Math.PI * x) * Math.cos(k * Math.PI * y)) / k;

const results = [[1], [1, 10], [1, 10, 100]].map((modes) => {
  const matrix = grid(1001, (x, y) => modes.reduce((sum, k) => sum + mode(k, x, y), 0));
  const { basis, coefficients } = decompose(matrix, { tolerance: 1e-10 });
  const error = pointwiseErrors(matrix, coefficients, basis.vectors).at(-1);
  console.log(`${modes.length} term(s): rank ${basis.rank}, point-wise error ${error.toExponential(1)}`);
  return basis.reconstruct(coefficients);
});

save('functions.png', mosaic(PANEL, [results.map((rebuilt) => heatMap(PANEL, rebuilt, 1.1))]));
