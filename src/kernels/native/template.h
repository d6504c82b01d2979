// The kernels, written once for any vector width. The including file names the instruction set and the tile shapes.
// Loops with constant bounds are unrolled, which is what keeps a tile's sums in registers.
#include <stdint.h>
#include <stdlib.h>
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
  STRIP_ENTRIES = 24576,  // `distances` packs this much of b into L2, so that it reads x in long runs.
  STREAM_DEPTH = 16,   // Rows of b read side by side when it is not packed.
  DOT_DEPTH = 2048,    // Runs are cut to this length, so that one side of a dot product stays in cache.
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
TARGET static void move(View from, View to) {
  if (from.column_stride == 1 && to.column_stride == 1 && from.columns >= LANES) {
    for (size_t i = 0; i < from.rows; i++) {
      UNROLLED for (size_t v = 0; v < TILE_VECTORS; v++) {
        const size_t j = least(v * LANES, from.columns - LANES);  // The last vectors may overlap.
        store(to.data + i * to.row_stride + j, load(from.data + i * from.row_stride + j));
      }
    }
    return;
  }
  for (size_t i = 0; i < from.rows; i++) {
    const double *source = from.data + i * from.row_stride;
    double *target = to.data + i * to.row_stride;
    UNROLLED for (size_t j = 0; j < from.columns; j++) target[j * to.column_stride] = source[j * from.column_stride];
  }
}

INLINE View packed_view(double *buffer, size_t rows, size_t columns) {
  return (View){buffer, rows, columns, (columns + LANES - 1) / LANES * LANES, 1};
}

// Copies a panel of at most BREADTH columns into rows of whole vectors.
INLINE View pack(View panel, double *buffer) {
  const View packed = packed_view(buffer, panel.rows, panel.columns);
  // Unused lanes are cleared, as some processors are slow on the subnormal numbers that might lie there.
  if (packed.columns < packed.row_stride) {
    for (size_t k = 1; k <= packed.rows; k++) store(buffer + k * packed.row_stride - LANES, (Vector){0});
  }
  move(panel, packed);
  return packed;
}

// Cache lines to prefetch, one for each term of a tile's sums: `count` at a `step`, then again a `leap` further on.
typedef struct {
  const double *start;
  size_t count, step, leap;
} Ahead;

// One tile of a product. The rows of `b` and `out` are runs, with room for whole vectors. With `resume`, the sums go on
// from what `out` holds.
INLINE void sum_tile(const int rows, const int vectors, const bool in_order, View a, View b, View out, bool resume,
                     Ahead ahead) {
  Vector sums[TILE_ROWS][TILE_VECTORS];
  UNROLLED for (int i = 0; i < rows; i++) {
    UNROLLED for (int v = 0; v < vectors; v++) {
      sums[i][v] = resume ? load(out.data + i * out.row_stride + v * LANES) : (Vector){0};
    }
  }
  for (size_t k = 0; k < a.columns; k++) {
    __builtin_prefetch(ahead.start + k % ahead.count * ahead.step + k / ahead.count * ahead.leap, 0, 2);
    UNROLLED for (int i = 0; i < rows; i++) {
      const Vector factor = splat(a.data[i * a.row_stride + k * a.column_stride]);
      UNROLLED for (int v = 0; v < vectors; v++) {
        const Vector entries = load(b.data + k * b.row_stride + v * LANES);
        sums[i][v] = in_order ? sums[i][v] + factor * entries : (Vector)FUSED(factor, entries, sums[i][v]);
      }
    }
  }
  UNROLLED for (int i = 0; i < rows; i++) {
    UNROLLED for (int v = 0; v < vectors; v++) store(out.data + i * out.row_stride + v * LANES, sums[i][v]);
  }
}

// Runs the statement with the constant `name` equal to `value`, from 1 to `most`: the compiler makes a copy for each.
#define CASE(constant, name, most, ...) \
  case constant: { enum { name = constant <= most ? constant : most }; if (constant <= most) { __VA_ARGS__; } break; }
#define SPECIALIZED(name, value, most, ...)                                                                  \
  switch (value) {                                                                                           \
    CASE(1, name, most, __VA_ARGS__) CASE(2, name, most, __VA_ARGS__) CASE(3, name, most, __VA_ARGS__)       \
    CASE(4, name, most, __VA_ARGS__) CASE(5, name, most, __VA_ARGS__) CASE(6, name, most, __VA_ARGS__)       \
  }

INLINE void run_tile(View a, View b, View out, bool resume, Ahead ahead, bool in_order) {
  SPECIALIZED(ROWS, a.rows, TILE_ROWS, SPECIALIZED(VECTORS, (b.columns + LANES - 1) / LANES, TILE_VECTORS, {
    if (in_order) sum_tile(ROWS, VECTORS, true, a, b, out, resume, ahead);
    else sum_tile(ROWS, VECTORS, false, a, b, out, resume, ahead);
  }))
}

// A product of at most BREADTH columns and PANEL_DEPTH terms. If it is `alone`, no other panel shares its part of `a`.
TARGET static void combine_panel(View a, View b, View out, bool resume, bool in_order, bool alone) {
  _Alignas(64) double packed[PANEL_DEPTH * BREADTH], spare[TILE_ROWS * BREADTH];
  const bool whole = b.columns % LANES == 0, direct = whole && out.column_stride == 1;
  if (!whole) memset(spare, 0, sizeof spare);
  // One row of tiles reads each entry of b once, so packing it would not pay.
  const bool in_place = a.rows <= TILE_ROWS && whole && b.column_stride == 1;
  const View panel = in_place ? b : pack(b, packed);

  for (size_t i = 0, turn = 0; i < a.rows; i += TILE_ROWS, turn++) {
    const size_t rows = least(TILE_ROWS, a.rows - i);
    const View x = part(a, i, 0, rows, a.columns), target = part(out, i, 0, rows, out.columns);
    const View sums = direct ? target : (View){spare, rows, out.columns, BREADTH, 1};
    const double *next_rows = x.data + TILE_ROWS * a.row_stride;
    const double *next_panel = b.data + BREADTH + least(turn * LINE, BREADTH - 1);
    const size_t step = alone ? a.row_stride : b.row_stride;
    const Ahead ahead = {alone ? next_rows : next_panel, LINE, step, alone ? LINE : LINE * step};
    if (!direct && resume) move(target, sums);
    run_tile(x, panel, sums, resume, ahead, in_order);
    if (!direct) move(sums, target);
  }
}

TARGET static void combine(View a, View b, View out, bool in_order) {
  const bool streams = a.rows <= TILE_ROWS && b.column_stride == 1 && out.column_stride == 1;
  const size_t step = streams ? STREAM_DEPTH : PANEL_DEPTH;
  for (size_t i = 0; i < a.rows; i += BAND_ROWS) {
    // An inner size of zero still takes one turn, which writes the zeros.
    for (size_t k = 0; k == 0 || k < a.columns; k += step) {
      const View x = part(a, i, k, least(BAND_ROWS, a.rows - i), least(step, a.columns - k));
      for (size_t j = 0; j < b.columns; j += BREADTH) {
        const View y = part(b, k, j, x.columns, least(BREADTH, b.columns - j));
        combine_panel(x, y, part(out, i, j, x.rows, y.columns), k > 0, in_order, b.columns <= BREADTH);
      }
    }
  }
}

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
      run_tile(part(a, i, 0, rows, a.columns), panel, (View){product, rows, tile.columns, BREADTH, 1}, false, ahead, true);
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

  const size_t depth = right.rows + 1, breadth = (STRIP_ENTRIES / BREADTH / depth + 1) * BREADTH;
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

static bool supported(void) { return SUPPORTED; }

const Kernels KERNELS = {NAME, supported, combine, dots, squares, distances};
