// The certified error against a frozen basis, as an anomaly score for plant telemetry.
// Usage: node examples/paper/anomalies.mjs [TABLE], a table with a column "run" and one column for each sensor.
// Run 0 has no fault. In the others, one sets in at reading 160.
import { decompose } from 'rbd-stream';
import { lineChart, save } from '../support/plot.mjs';
import { matrixFrom, plant } from './support/generated.mjs';
import { nested, pickRows, readLabelled, rowsByLabel } from './support/tables.mjs';

const FAULT_START = 160;
const { matrix, labels } = process.argv[2] ? await readLabelled(process.argv[2], 'run') : plant();
const runs = rowsByLabel(labels);
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

// Half of the healthy run gives the basis, and the other half the threshold.
const healthy = runs.get(0);
const [training, calibration] = [healthy.slice(0, healthy.length / 2), healthy.slice(healthy.length / 2)];

// Sensors have very unequal scales, so each is centred, and weighted in the norm by its inverse variance.
const readings = nested(pickRows(matrix, training));
const means = readings[0].map((_, j) => mean(readings.map((row) => row[j])));
const norm = Float64Array.from(means, (centre, j) => 1 / mean(readings.map((row) => (row[j] - centre) ** 2)));
const centred = matrixFrom(matrix.rows, matrix.columns, (i, j) => matrix.data[i * matrix.columns + j] - means[j]);

const { basis } = decompose(pickRows(centred, training), { maxRank: Math.floor(matrix.columns / 2), norm });
const { errors: scores } = basis.project(centred);
const threshold = calibration.map((row) => scores[row]).sort((a, b) => a - b)[Math.floor(0.99 * calibration.length)];

const alarms = (rows) => `${(100 * mean(rows.map((row) => Number(scores[row] > threshold)))).toFixed(1)}%`;
const faulty = [...runs].filter(([run]) => run !== 0);
console.log(`rank ${basis.rank}, threshold ${threshold.toFixed(2)}`);
console.log(`false alarms before the faults: ${alarms(faulty.flatMap(([, rows]) => rows.slice(0, FAULT_START)))}`);
for (const [run, rows] of faulty)
  console.log(`run ${run}: ${alarms(rows.slice(FAULT_START))} of faulty readings flagged`);

const series = faulty
  .slice(0, 4)
  .map(([run, rows]) => ({ name: `run ${run}`, points: rows.map((row, time) => [time, scores[row]]) }));
series.push({ name: 'threshold', dashed: true, points: [0, healthy.length].map((time) => [time, threshold]) });
const axes = { x: { label: 'reading' }, y: { label: 'certified error', from: 0 } };
save('anomalies.svg', lineChart({ title: 'Distance from a basis of healthy readings', ...axes, series }));
