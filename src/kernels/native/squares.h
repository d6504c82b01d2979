// Sums of squares of rows.
enum { STREAMS = 8 };  // Runs read side by side: one stream cannot saturate memory.

// Up to STREAMS rows that are runs.
INLINE void squares_along(View a, const double *scales, double *out) {
  const size_t whole = a.columns - a.columns % LANES;
  Vector sums[STREAMS] = {{0}};
  for (size_t j = 0; j < whole; j += LANES) {
    UNROLLED for (int i = 0; i < STREAMS; i++) {
      Vector entries = load(a.data + least(i, a.rows - 1) * a.row_stride + j);
      if (scales) entries *= load(scales + j);
      sums[i] = FUSED(entries, entries, sums[i]);
    }
  }
  for (size_t i = 0; i < a.rows; i++) {
    out[i] = total(sums[i]);
    for (size_t j = whole; j < a.columns; j++) {
      const double entry = a.data[i * a.row_stride + j] * (scales ? scales[j] : 1);
      out[i] += entry * entry;
    }
  }
}

// Adds to `out` the squares of `columns` columns that are runs.
INLINE void squares_across(const int columns, View a, const double *scales, double *out) {
  const size_t whole = a.rows - a.rows % LANES;
  for (size_t i = 0; i < whole; i += LANES) {
    Vector sum = load(out + i);
    UNROLLED for (int j = 0; j < columns; j++) {
      const double *at = a.data + j * a.column_stride + i;
      __builtin_prefetch(at + STREAMS * a.column_stride, 0, 2);
      const Vector entries = scales ? load(at) * scales[j] : load(at);
      sum = FUSED(entries, entries, sum);
    }
    store(out + i, sum);
  }
  for (size_t i = whole; i < a.rows; i++) {
    for (int j = 0; j < columns; j++) {
      const double entry = a.data[j * a.column_stride + i] * (scales ? scales[j] : 1);
      out[i] += entry * entry;
    }
  }
}

TARGET static void squares(View a, const double *scales, double *out) {
  if (a.column_stride == 1) {
    for (size_t i = 0; i < a.rows; i += STREAMS) {
      squares_along(part(a, i, 0, least(STREAMS, a.rows - i), a.columns), scales, out + i);
    }
    return;
  }
  memset(out, 0, a.rows * sizeof *out);
  size_t j = 0;
  for (; j + STREAMS <= a.columns; j += STREAMS) {
    squares_across(STREAMS, part(a, 0, j, a.rows, STREAMS), scales ? scales + j : NULL, out);
  }
  for (; j < a.columns; j++) squares_across(1, part(a, 0, j, a.rows, 1), scales ? scales + j : NULL, out);
}
