// The kernels, written once for any vector width. The including file names the instruction set and the tile shapes.
// Loops with constant bounds are unrolled, which is what keeps a tile's sums in registers.
#include <string.h>

#include "kernels.h"

#define INLINE TARGET static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

typedef double Vector __attribute__((vector_size(LANES * sizeof(double))));

enum {
  LINE = 8,  // Entries in a cache line.
  BREADTH = TILE_VECTORS * LANES,
  PANEL_DEPTH = 128,   // A packed panel of b stays in L1 while the rows of a pass over it,
  BAND_ROWS = 192,     // and this many rows of a stay in L2 while the panels pass over them.
  STREAM_DEPTH = 16,   // Rows of b read side by side when it is not packed.
  DOT_DEPTH = 8192,    // Runs are cut to this length, so that one side of a dot product stays in cache.
  STREAMS = 4,         // Runs read side by side in the row-wise kernels: one stream cannot saturate memory.
};

INLINE size_t least(size_t a, size_t b) { return a < b ? a : b; }

INLINE Vector load(const double *from) {
  Vector vector;
  memcpy(&vector, from, sizeof vector);
  return vector;
}

INLINE void store(double *to, Vector vector) { memcpy(to, &vector, sizeof vector); }

// Subtracting +0 changes no value, not even -0, so this compiles to a broadcast.
INLINE Vector splat(double value) { return value - (Vector){0}; }

INLINE double total(Vector vector) {
  typedef double Pair __attribute__((vector_size(2 * sizeof(double))));
  Pair pair = {vector[0], vector[1]};
  UNROLLED for (int lane = 2; lane < LANES; lane += 2) pair += (Pair){vector[lane], vector[lane + 1]};
  return pair[0] + pair[1];
}

INLINE View part(View view, size_t top, size_t left, size_t rows, size_t columns) {
  double *corner = view.data + top * view.row_stride + left * view.column_stride;
  return (View){corner, rows, columns, view.row_stride, view.column_stride};
}

INLINE View transposed(View view) {
  return (View){view.data, view.columns, view.rows, view.column_stride, view.row_stride};
}

// Copies a matrix of at most BREADTH columns.
INLINE void move(View from, View to) {
  if (from.columns == BREADTH && from.column_stride == 1 && to.column_stride == 1) {
    for (size_t i = 0; i < from.rows; i++) {
      UNROLLED for (int v = 0; v < TILE_VECTORS; v++) {
        store(to.data + i * to.row_stride + v * LANES, load(from.data + i * from.row_stride + v * LANES));
      }
    }
    return;
  }
  for (size_t i = 0; i < from.rows; i++) {
    for (size_t j = 0; j < from.columns; j++) {
      to.data[i * to.row_stride + j * to.column_stride] = from.data[i * from.row_stride + j * from.column_stride];
    }
  }
}

// One tile of a product: `out` and the rows of `b` are runs of BREADTH entries.
typedef struct {
  View a, b, out;
  bool resume;          // The sums go on from what `out` holds.
  const double *ahead;  // One cache line is prefetched for each row of `b`, from here on.
  size_t ahead_stride;
} Tile;

INLINE void sum_tile(const int rows, const bool in_order, const Tile *tile) {
  const View a = tile->a, b = tile->b, out = tile->out;
  Vector sums[TILE_ROWS][TILE_VECTORS];
  UNROLLED for (int i = 0; i < rows; i++) {
    UNROLLED for (int v = 0; v < TILE_VECTORS; v++) {
      sums[i][v] = tile->resume ? load(out.data + i * out.row_stride + v * LANES) : (Vector){0};
    }
  }
  for (size_t k = 0; k < a.columns; k++) {
    __builtin_prefetch(tile->ahead + k * tile->ahead_stride, 0, 2);
    UNROLLED for (int i = 0; i < rows; i++) {
      const Vector factor = splat(a.data[i * a.row_stride + k * a.column_stride]);
      UNROLLED for (int v = 0; v < TILE_VECTORS; v++) {
        const Vector entries = load(b.data + k * b.row_stride + v * LANES);
        sums[i][v] = in_order ? sums[i][v] + factor * entries : (Vector)FUSED(factor, entries, sums[i][v]);
      }
    }
  }
  UNROLLED for (int i = 0; i < rows; i++) {
    UNROLLED for (int v = 0; v < TILE_VECTORS; v++) store(out.data + i * out.row_stride + v * LANES, sums[i][v]);
  }
}

TARGET static void run_tile(const Tile *tile, bool in_order) {
  UNROLLED for (int rows = 1; rows <= TILE_ROWS; rows++) {
    if (tile->a.rows != (size_t)rows) continue;
    if (in_order) sum_tile(rows, true, tile);
    else sum_tile(rows, false, tile);
  }
}

// A product of at most BREADTH columns and PANEL_DEPTH terms. `next` is where the following one starts in `b`.
TARGET static void combine_panel(View a, View b, View out, bool resume, bool in_order, const double *next) {
  _Alignas(64) double panel[PANEL_DEPTH * BREADTH], spare[TILE_ROWS * BREADTH];
  const bool whole = b.columns == BREADTH, direct = whole && out.column_stride == 1;
  Tile tile = {.b = b, .resume = resume, .ahead_stride = b.row_stride};
  // One row of tiles reads each entry of b once, so packing it would not pay.
  if (a.rows > TILE_ROWS || !whole || b.column_stride != 1) {
    if (!whole) memset(panel, 0, b.rows * BREADTH * sizeof *panel);
    tile.b = (View){panel, b.rows, b.columns, BREADTH, 1};
    move(b, tile.b);
  }
  if (!whole) memset(spare, 0, sizeof spare);

  for (size_t i = 0, turn = 0; i < a.rows; i += TILE_ROWS, turn++) {
    const size_t rows = least(TILE_ROWS, a.rows - i);
    const View target = part(out, i, 0, rows, out.columns);
    tile.a = part(a, i, 0, rows, a.columns);
    tile.out = direct ? target : (View){spare, rows, out.columns, BREADTH, 1};
    tile.ahead = next + least(turn * LINE, BREADTH - 1);
    if (!direct && resume) move(target, tile.out);
    run_tile(&tile, in_order);
    if (!direct) move(tile.out, target);
  }
}

TARGET static void combine(View a, View b, View out, bool in_order) {
  const bool streams = a.rows <= TILE_ROWS && b.column_stride == 1 && out.column_stride == 1;
  const size_t step = streams ? STREAM_DEPTH : PANEL_DEPTH;
  for (size_t i = 0; i < a.rows; i += BAND_ROWS) {
    const size_t rows = least(BAND_ROWS, a.rows - i);
    // An inner size of zero still takes one turn, which writes the zeros.
    for (size_t k = 0; k == 0 || k < a.columns; k += step) {
      const size_t depth = least(step, a.columns - k);
      for (size_t j = 0; j < b.columns; j += BREADTH) {
        const size_t columns = least(BREADTH, b.columns - j);
        const View panel = part(b, k, j, depth, columns);
        const double *next = panel.data + BREADTH * b.column_stride;
        combine_panel(part(a, i, k, rows, depth), panel, part(out, i, j, rows, columns), k > 0, in_order, next);
      }
    }
  }
}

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
        UNROLLED for (int columns = 1; columns <= DOT_COLUMNS; columns++) {
          if (y.columns == (size_t)columns) dot_tile(columns, x, y, z, k > 0, ahead);
        }
      }
    }
  }
}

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

TARGET static void subtract(View a, View b) {
  for (size_t i = 0; i < a.rows; i++) {
    const double *x = a.data + i * a.row_stride;
    double *y = b.data + i * b.row_stride;
    size_t j = 0;
    for (; j + LANES <= a.columns; j += LANES) store(y + j, load(x + j) - load(y + j));
    for (; j < a.columns; j++) y[j] = x[j] - y[j];
  }
}

static bool supported(void) { return SUPPORTED; }

const Kernels KERNELS = {NAME, supported, combine, dots, squares, subtract};
