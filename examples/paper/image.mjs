// An image at ranks 170, 51 and 25. The picture has RBD in its top row and the SVD below.
// Usage: node examples/paper/image.mjs [SQUARE.png]
import { readFileSync } from 'node:fs';
import { Matrix, SingularValueDecomposition } from 'ml-matrix';
import { PNG } from 'pngjs';
import { decompose } from 'rbd-stream';
import { save } from '../support/plot.mjs';
import { discs, matrixFrom } from './support/generated.mjs';
import { mosaic } from './support/picture.mjs';
import { nested } from './support/tables.mjs';

const RANKS = [170, 51, 25];

function readChannels(path) {
  const { data, width, height } = PNG.sync.read(readFileSync(path));
  if (width !== height || width < RANKS[0])
    throw new Error(`${path} must be square, and ${RANKS[0]} pixels wide or more`);
  return [0, 1, 2].map((channel) => matrixFrom(height, width, (i, j) => data[4 * (i * width + j) + channel]));
}

const channels = process.argv[2] ? readChannels(process.argv[2]) : discs();
const side = channels[0].rows;

/** As in the paper, the samples are the columns of the image, which is stored row by row. */
function byRbd(channel, maxRank) {
  const { basis, coefficients } = decompose({ ...channel, order: 'column-major' }, { maxRank, pivoting: 'exact' });
  const { data } = basis.reconstruct(coefficients);
  return matrixFrom(side, side, (i, j) => data[j * side + i]);
}

function bySvd({ leftSingularVectors: left, diagonal, rightSingularVectors: right }, rank) {
  const leading = (vectors) => vectors.subMatrix(0, side - 1, 0, rank - 1);
  const product = leading(left).mulRowVector(diagonal.slice(0, rank)).mmul(leading(right).transpose());
  return matrixFrom(side, side, (i, j) => product.get(i, j));
}

/** The peak signal-to-noise ratio over all channels, before any rounding or clipping. */
function psnr(rebuilt) {
  const squares = channels.map(({ data }, c) =>
    data.reduce((sum, value, at) => sum + (value - rebuilt[c].data[at]) ** 2, 0),
  );
  return `${(10 * Math.log10((3 * side * side * 255 ** 2) / squares.reduce((a, b) => a + b))).toFixed(1)} dB`;
}

const svds = channels.map((channel) => new SingularValueDecomposition(new Matrix(nested(channel))));
const rbd = RANKS.map((rank) => channels.map((channel) => byRbd(channel, rank)));
const svd = RANKS.map((rank) => svds.map((factors) => bySvd(factors, rank)));
for (const [i, rank] of RANKS.entries()) console.log(`rank ${rank}: RBD ${psnr(rbd[i])}, SVD ${psnr(svd[i])}`);

const panel = (rebuilt) => (down, across) => rebuilt.map(({ data }) => data[down * side + across]);
save('image.png', mosaic(side, [rbd.map(panel), svd.map(panel)]));
