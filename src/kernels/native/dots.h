// Products of long runs, which need no packing.
enum { DOT_DEPTH = 2048 };  // Runs are cut to this length, so that the shorter side of the product stays in cache.

// The dot products of up to DOT_ROWS rows of `a` with `columns` columns of `b`.
INLINE void dot_tile(const int columns, View a, View b, View out, bool resume, const double *ahead) {
  const double *runs[DOT_ROWS];
  Vector sums[DOT_ROWS][DOT_COLUMNS];
  UNROLLED for (int i = 0; i < DOT_ROWS; i++) {
    // Missing rows repeat the last one, and their sums are dropped.
    runs[i] = a.data + least(i, a.rows - 1) * a.row_stride;
    UNROLLED for (int j = 0; j < columns; j++) sums[i][j] = (Vector){0};
  }
  const size_t whole = a.columns - a.columns % LANES;
  for (size_t k = 0; k < whole; k += LANES) {
    __builtin_prefetch(ahead + k, 0, 2);
    UNROLLED for (int j = 0; j < columns; j++) {
      const Vector entries = load(b.data + j * b.column_stride + k);
      UNROLLED for (int i = 0; i < DOT_ROWS; i++) sums[i][j] = FUSED(load(runs[i] + k), entries, sums[i][j]);
    }
  }
  double totals[DOT_ROWS][DOT_COLUMNS];
  UNROLLED for (int i = 0; i < DOT_ROWS; i++) {
    UNROLLED for (int j = 0; j < columns; j++) totals[i][j] = total(sums[i][j]);
  }
  for (size_t i = 0; i < a.rows; i++) {
    for (int j = 0; j < columns; j++) {
      double *entry = out.data + i * out.row_stride + j * out.column_stride, sum = totals[i][j];
      for (size_t k = whole; k < a.columns; k++) sum += runs[i][k] * b.data[j * b.column_stride + k];
      *entry = resume ? *entry + sum : sum;
    }
  }
}

TARGET static void dots(View a, View b, View out) {
  // Tiles waste nothing across and up to DOT_ROWS - 1 rows down, so the longer side goes down.
  if (a.rows < b.columns) {
    dots(transposed(b), transposed(a), transposed(out));
    return;
  }
  for (size_t k = 0; k == 0 || k < a.columns; k += DOT_DEPTH) {
    const size_t depth = least(DOT_DEPTH, a.columns - k);
    for (size_t i = 0; i < a.rows; i += DOT_ROWS) {
      const View x = part(a, i, k, least(DOT_ROWS, a.rows - i), depth);
      for (size_t j = 0, turn = 0; j < b.columns; j += DOT_COLUMNS, turn++) {
        const View y = part(b, k, j, depth, least(DOT_COLUMNS, b.columns - j)), z = part(out, i, j, x.rows, y.columns);
        // Each turn fetches one of the rows that come next.
        const double *ahead = x.data + (DOT_ROWS + turn % DOT_ROWS) * a.row_stride;
        SPECIALIZED(COLUMNS, y.columns, DOT_COLUMNS, dot_tile(COLUMNS, x, y, z, k > 0, ahead))
      }
    }
  }
}
