// The paper's functions, and stand-ins for the data sets that cannot be shipped. All are the same on every run.
const { sin, cos, sqrt, abs, exp, PI } = Math;

/** Uniform numbers in (0, 1), by Park and Miller's generator. */
export function uniform(seed) {
  let state = seed;
  return () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
}

/** About normal, with mean 0 and deviation 1. */
const bell = (random) => 2 * (random() + random() + random()) - 3;

export function matrixFrom(rows, columns, entry) {
  const data = new Float64Array(rows * columns);
  for (let i = 0; i < rows; i++) for (let j = 0; j < columns; j++) data[i * columns + j] = entry(i, j);
  return { data, rows, columns };
}

/** `f` on a uniform grid over [-1, 1]², with one row for each x. */
export const grid = (side, f) =>
  matrixFrom(side, side, (i, j) => f((2 * i) / (side - 1) - 1, (2 * j) / (side - 1) - 1));

export const field = (x, y) =>
  0.6 * sin(PI * (x + 2 * y)) * cos(PI * (2 * x - y)) +
  0.1 * sin(10 * PI * (x - 3 * y)) * cos(10 * PI * (3 * x + y)) +
  0.01 * sin(3 * PI * x * x * y) * cos((6 * PI * sqrt(abs(x))) / (y + 2));

/** The red, green and blue of a 512 x 512 picture of shaded discs, from 0 to 255. */
export function discs() {
  const random = uniform(7001);
  const all = Array.from({ length: 90 }, (_, i) => ({
    x: 2 * random() - 1,
    y: 2 * random() - 1,
    radius: 0.04 + 1.5 / (i + 4),
    colour: [random(), random(), random()],
  }));
  return [0, 1, 2].map((channel) =>
    grid(512, (x, y) => {
      const depth = (disc) => ((x - disc.x) ** 2 + (y - disc.y) ** 2) / disc.radius ** 2;
      const disc = all.findLast((one) => depth(one) < 1);
      return Math.round(disc ? 255 * disc.colour[channel] * (1 - 0.5 * depth(disc)) : 190 + 50 * x);
    }),
  );
}

/** 575 views of 20 heads, which share their spots but for small changes, and turn from the front to the side. */
export function heads(height = 28, width = 23) {
  const random = uniform(7002);
  const common = Array.from({ length: 12 }, () => [3 * random() - 2, 1.6 * random() - 0.8, bell(random)]);
  const people = Array.from({ length: 20 }, () =>
    common.map((spot) => spot.map((value) => value + 0.12 * bell(random))),
  );
  const labels = Array.from({ length: 575 }, (_, view) => view % 20);
  const turns = labels.map(() => 1.5 * random());
  const matrix = matrixFrom(575, height * width, (view, pixel) => {
    const angle = Math.asin((2 * (pixel % width) + 1) / width - 1) - turns[view];
    const level = (2 * Math.floor(pixel / width)) / height - 1;
    const shade = (sum, [a, b, strength]) => sum + strength * exp(-12 * ((angle - a) ** 2 + (level - b) ** 2));
    return 128 + 40 * people[labels[view]].reduce(shade, 0) + 4 * bell(random);
  });
  return { matrix, labels };
}

/** 960 readings a run of 52 sensors with unequal scales. From reading 160 on, each run but run 0 has its own fault. */
export function plant() {
  const random = uniform(7003);
  const mixes = Array.from({ length: 52 }, () => Array.from({ length: 12 }, () => bell(random)));
  const faults = [() => 0, () => 9, (time) => time / 60, () => 6 * bell(random), () => 1];
  const labels = faults.flatMap((_, run) => Array(960).fill(run));
  let state = Array(12).fill(0);
  const matrix = matrixFrom(labels.length, 52, (row, sensor) => {
    if (sensor === 0) state = state.map((value) => 0.9 * value + 0.4 * bell(random));
    const [run, time] = [labels[row], (row % 960) - 160];
    const fault = time >= 0 && sensor === 7 * run ? faults[run](time) : 0;
    const signal = mixes[sensor].reduce((sum, mix, k) => sum + mix * state[k], 0);
    return 10 ** ((sensor % 6) - 2) * (50 + signal + 0.3 * bell(random) + fault);
  });
  return { matrix, labels };
}
