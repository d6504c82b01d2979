// Face recognition by the nearest neighbour in coefficients, beside PCA, over 100 random splits.
// Usage: node examples/paper/faces.mjs [TABLE], a table with a column "person" and one column for each pixel.
import { PCA } from 'ml-pca';
import { decompose } from 'rbd-stream';
import { lineChart, save } from '../support/plot.mjs';
import { heads, uniform } from './support/generated.mjs';
import { nested, pickRows, readLabelled, rowsByLabel } from './support/tables.mjs';

const [SPLITS, TRAINING_VIEWS, MAX_RANK] = [100, 10, 50];
const { matrix, labels } = process.argv[2] ? await readLabelled(process.argv[2], 'person') : heads();
const people = [...rowsByLabel(labels).values()];
const random = uniform(7004);

function split() {
  const shuffle = (rows) =>
    rows
      .map((row) => [random(), row])
      .sort(([a], [b]) => a - b)
      .map(([, row]) => row);
  const views = people.map(shuffle);
  return [views.flatMap((rows) => rows.slice(0, TRAINING_VIEWS)), views.flatMap((rows) => rows.slice(TRAINING_VIEWS))];
}

/** Each method learns from `training`, and returns the map from rows to their coefficients. */
const methods = {
  RBD(training) {
    const { basis } = decompose(training, { maxRank: MAX_RANK, pivoting: 'exact' });
    return (rows) => nested(basis.project(rows).coefficients);
  },
  PCA(training) {
    const pca = new PCA(nested(training));
    return (rows) => pca.predict(nested(rows), { nComponents: MAX_RANK }).to2DArray();
  },
};

/** Entry k is the share of test views whose nearest training view, by k + 1 coefficients, is of someone else. */
function errorRates(coefficients, training, testing) {
  const rates = new Array(MAX_RANK).fill(0);
  for (const row of testing) {
    const distances = new Float64Array(training.length);
    for (let k = 0; k < MAX_RANK; k++) {
      let nearest = 0;
      for (let i = 0; i < training.length; i++) {
        distances[i] += (coefficients[row][k] - coefficients[training[i]][k]) ** 2;
        if (distances[i] < distances[nearest]) nearest = i;
      }
      if (labels[training[nearest]] !== labels[row]) rates[k] += 1 / testing.length;
    }
  }
  return rates;
}

const splits = Array.from({ length: SPLITS }, split);
const series = Object.entries(methods).map(([name, learn]) => {
  const rates = splits.map(([training, testing]) =>
    errorRates(learn(pickRows(matrix, training))(matrix), training, testing),
  );
  const percent = (rank) => (100 * rates.reduce((sum, one) => sum + one[rank - 1], 0)) / SPLITS;
  console.log(
    `${name}: ${[10, 25, 50].map((rank) => `${percent(rank).toFixed(1)}% wrong at rank ${rank}`).join(', ')}`,
  );
  return { name, points: Array.from({ length: MAX_RANK - 4 }, (_, i) => [i + 5, percent(i + 5)]) };
});

const axes = { x: { label: 'rank' }, y: { label: 'test views misclassified (%)', from: 0 } };
save('faces.svg', lineChart({ title: `Face recognition, mean of ${SPLITS} splits`, ...axes, series }));
