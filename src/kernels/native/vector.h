// Vectors and views.
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

#define INLINE TARGET static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

typedef double Vector __attribute__((vector_size(LANES * sizeof(double))));

// Runs a statement with the constant `name` equal to `value`, which is from 1 to `most`, itself at most 8. The compiler
// makes a copy for each case. A loop over the cases would be shorter, but GCC merges its copies into one slow one.
#define CASE(constant, name, most, ...)                 \
  case constant: {                                      \
    enum { name = constant <= most ? constant : most }; \
    if (constant <= most) __VA_ARGS__;                  \
    break;                                              \
  }
#define SPECIALIZED(name, value, most, ...)                                                            \
  switch (value) {                                                                                     \
    CASE(1, name, most, __VA_ARGS__) CASE(2, name, most, __VA_ARGS__) CASE(3, name, most, __VA_ARGS__) \
    CASE(4, name, most, __VA_ARGS__) CASE(5, name, most, __VA_ARGS__) CASE(6, name, most, __VA_ARGS__) \
    CASE(7, name, most, __VA_ARGS__) CASE(8, name, most, __VA_ARGS__)                                  \
  }

INLINE size_t least(size_t a, size_t b) { return a < b ? a : b; }

// Null if there is no memory. Some C libraries align only whole multiples of the alignment.
INLINE double *allocate(size_t entries) { return aligned_alloc(64, (entries / 8 + 1) * 64); }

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
