// Sums of squares of x - a b, on the tiles of combine.h.
enum { STRIP_ENTRIES = 24576 };  // This much of b is packed into L2 at a time, so that x is read in long runs.

// Squares a tile of `scales` times `x - product`. They are added to `along`, a vector for each row, or if that is null,
// to `across`, an entry for each column.
INLINE void add_gaps(View x, const double *product, const double *scales, Vector *along, double *across) {
  if (x.columns < BREADTH) {
    for (size_t i = 0; i < x.rows; i++) {
      for (size_t j = 0; j < x.columns; j++) {
        double gap = x.data[i * x.row_stride + j] - product[i * BREADTH + j];
        if (scales) gap *= scales[along ? j : i];
        if (along) along[i][0] += gap * gap;
        else across[j] += gap * gap;
      }
    }
    return;
  }
  for (size_t i = 0; i < x.rows; i++) {
    Vector sum = along ? along[i] : (Vector){0};
    UNROLLED for (size_t j = 0; j < BREADTH; j += LANES) {
      Vector gap = load(x.data + i * x.row_stride + j) - load(product + i * BREADTH + j);
      if (scales) gap *= along ? load(scales + j) : splat(scales[i]);
      if (along) sum = FUSED(gap, gap, sum);
      else store(across + j, FUSED(gap, gap, load(across + j)));
    }
    if (along) along[i] = sum;
  }
}

// A strip of panels, packed into `buffer`. Its product is made a tile at a time and never leaves L1.
TARGET static void add_strip(View x, View a, View b, const double *scales, bool across, double *out, double *buffer) {
  _Alignas(64) double product[TILE_ROWS * BREADTH];
  for (size_t j = 0; j < x.columns; j += BREADTH) {
    pack(part(b, 0, j, b.rows, least(BREADTH, x.columns - j)), buffer + j * b.rows);
  }
  for (size_t i = 0; i < x.rows; i += TILE_ROWS) {
    const size_t rows = least(TILE_ROWS, x.rows - i);
    Vector along[TILE_ROWS] = {{0}};
    for (size_t j = 0; j < x.columns; j += BREADTH) {
      const View tile = part(x, i, j, rows, least(BREADTH, x.columns - j));
      const View panel = packed_view(buffer + j * b.rows, b.rows, tile.columns);
      // The tile after next, which at the end of the strip lies in the rows below.
      const size_t next = j + 2 * BREADTH < x.columns ? j + 2 * BREADTH : TILE_ROWS * x.row_stride + j % (2 * BREADTH);
      const Ahead ahead = {x.data + i * x.row_stride + next, (BREADTH + LINE - 1) / LINE, LINE, x.row_stride};
      const View sums = {product, rows, tile.columns, BREADTH, 1};
      run_tile(part(a, i, 0, rows, a.columns), panel, sums, false, ahead, true);
      if (across) add_gaps(tile, product, scales ? scales + i : NULL, NULL, out + j);
      else add_gaps(tile, product, scales ? scales + j : NULL, along, NULL);
    }
    for (size_t row = 0; !across && row < rows; row++) out[i + row] += total(along[row]);
  }
}

TARGET static bool distances(View x, View a, View b, const double *scales, double *out) {
  memset(out, 0, x.rows * sizeof *out);
  // The work follows the runs of x, which for column-major rows means transposing everything.
  const bool across = x.column_stride != 1;
  const View left = across ? transposed(b) : a, right = across ? transposed(a) : b;
  if (across) x = transposed(x);

  // The depth is rounded up because aligned_alloc takes only whole cache lines.
  const size_t depth = (right.rows / LINE + 1) * LINE, breadth = (STRIP_ENTRIES / BREADTH / depth + 1) * BREADTH;
  double *buffer = depth < SIZE_MAX / 64 / breadth ? aligned_alloc(64, depth * breadth * sizeof *buffer) : NULL;
  if (!buffer) return false;
  for (size_t i = 0; i < x.rows; i += BAND_ROWS) {
    for (size_t j = 0; j < x.columns; j += breadth) {
      const View block = part(x, i, j, least(BAND_ROWS, x.rows - i), least(breadth, x.columns - j));
      const View y = part(left, i, 0, block.rows, left.columns), z = part(right, 0, j, right.rows, block.columns);
      add_strip(block, y, z, scales ? scales + (across ? i : j) : NULL, across, out + (across ? j : i), buffer);
    }
  }
  free(buffer);
  return true;
}
