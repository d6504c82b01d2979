// Measures what a decomposition really leaves, without trusting its certificate.

/** Entry k is the largest error of any value with the first k + 1 vectors. */
export function pointwiseErrors({ data, rows, columns }, coefficients, vectors) {
  const worst = new Array(vectors.rows).fill(0);
  const [residual, y] = [new Float64Array(columns), vectors.data];
  for (let i = 0; i < rows; i++) {
    residual.set(data.subarray(i * columns, (i + 1) * columns));
    for (let k = 0; k < vectors.rows; k++) {
      const coefficient = coefficients.data[i * coefficients.columns + k];
      let largest = worst[k];
      for (let j = 0; j < columns; j++) {
        residual[j] -= coefficient * y[k * columns + j];
        if (Math.abs(residual[j]) > largest) largest = Math.abs(residual[j]);
      }
      worst[k] = largest;
    }
  }
  return worst;
}
