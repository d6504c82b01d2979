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
  UNROLLED for (size_t i = 0; i < x.rows; i++) {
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

// Kept out of line, so that its many shapes do not crowd the loop over whole tiles.
TARGET __attribute__((noinline)) static void sum_edge(View a, View b, View out) {
  run_tile(a, b, out, false, (Ahead){out.data, 1, 0, 0, true}, true);
}

// One row of tiles, against the panels packed in `buffer`.
INLINE void add_band(const int rows, View x, View a, const double *scales, const bool across, double *out,
                     double *buffer) {
  Vector along[TILE_ROWS] = {{0}};
  for (size_t j = 0; j < x.columns; j += BREADTH) {
    // The tile after next, which at the end of the strip lies in the rows below.
    const size_t next = j + 2 * BREADTH < x.columns ? j + 2 * BREADTH : TILE_ROWS * x.row_stride + j % (2 * BREADTH);
    const Ahead ahead = {x.data + next, (BREADTH + LINE - 1) / LINE, LINE, x.row_stride, true};
    const double *factors = scales && !across ? scales + j : scales;
    double *panel = buffer + j * a.columns;
    if (rows == TILE_ROWS && j + BREADTH <= x.columns) {
      // With its shape known, a whole tile's product stays in registers.
      double product[TILE_ROWS * BREADTH];
      const View sums = packed_view(product, rows, BREADTH);
      sum_tile(TILE_ROWS, TILE_VECTORS, true, a, packed_view(panel, a.columns, BREADTH), sums, false, ahead);
      add_gaps(part(x, 0, j, TILE_ROWS, BREADTH), product, factors, across ? NULL : along, across ? out + j : NULL);
    } else {
      double product[TILE_ROWS * BREADTH];
      const View tile = part(x, 0, j, rows, least(BREADTH, x.columns - j));
      sum_edge(a, packed_view(panel, a.columns, tile.columns), packed_view(product, rows, BREADTH));
      add_gaps(tile, product, factors, across ? NULL : along, across ? out + j : NULL);
    }
  }
  for (int i = 0; !across && i < rows; i++) out[i] += total(along[i]);
}

// A strip of panels, which are packed into `buffer`. Its product is made a tile at a time, and never stored.
TARGET static void add_strip(View x, View a, View b, const double *scales, bool across, double *out, double *buffer) {
  for (size_t j = 0; j < x.columns; j += BREADTH) {
    pack(part(b, 0, j, b.rows, least(BREADTH, x.columns - j)), buffer + j * b.rows);
  }
  for (size_t i = 0; i < x.rows; i += TILE_ROWS) {
    const size_t rows = least(TILE_ROWS, x.rows - i);
    const View band = part(x, i, 0, rows, x.columns), factors = part(a, i, 0, rows, a.columns);
    if (across) add_band(rows, band, factors, scales ? scales + i : NULL, true, out, buffer);
    else add_band(rows, band, factors, scales, false, out + i, buffer);
  }
}

TARGET static bool distances(View x, View a, View b, const double *scales, double *out) {
  memset(out, 0, x.rows * sizeof *out);
  // The work follows the runs of x, which for column-major rows means transposing everything.
  const bool across = x.column_stride != 1;
  const View left = across ? transposed(b) : a, right = across ? transposed(a) : b;
  if (across) x = transposed(x);

  const size_t depth = right.rows + 1, breadth = (STRIP_ENTRIES / BREADTH / depth + 1) * BREADTH;
  double *buffer = depth < SIZE_MAX / 64 / breadth ? allocate(depth * breadth) : NULL;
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
