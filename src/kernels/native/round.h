// The common case of `quantise` in ../assembly/quantise.ts: the same operations in the same order, on wider vectors.
enum { ROUNDED_AT_ONCE = 64 };

typedef int64_t Mask __attribute__((vector_size(sizeof(Vector))));
typedef float Singles __attribute__((vector_size(LANES * sizeof(float))));

INLINE Vector pick(Mask mask, Vector yes, Vector no) { return (Vector)((mask & (Mask)yes) | (~mask & (Mask)no)); }

INLINE Vector magnitude(Vector vector) { return (Vector)((Mask)vector & INT64_MAX); }

// Writes the counts of ROUNDED_AT_ONCE values, and returns their largest error or, if a count is too large, infinity.
INLINE double round_some(const double *values, const double *predictions, double *counts, Rounding rules,
                         const bool single) {
  const Vector step = splat(rules.step), inverse = splat(1 / rules.step), low = splat(rules.low);
  const Vector high = splat(rules.high), shift = splat(0x1.8p52);
  Vector worst = {0}, size = {0};
  UNROLLED for (int t = 0; t < ROUNDED_AT_ONCE; t += LANES) {
    __builtin_prefetch(values + t + 4 * ROUNDED_AT_ONCE, 1, 3);
    const Vector value = load(values + t), prediction = load(predictions + t);
    // At this size a double has no fraction, so the sum is rounded to a whole number.
    const Vector count = ((value - prediction) * inverse + shift) - shift;
    Vector rebuilt = prediction + count * step;
    rebuilt = pick(low < rebuilt, rebuilt, low);
    rebuilt = pick(rebuilt < high, rebuilt, high);
    if (single) rebuilt = __builtin_convertvector(__builtin_convertvector(rebuilt, Singles), Vector);
    const Vector error = magnitude(value - rebuilt);
    worst = pick(worst < error, error, worst);
    size += magnitude(count);
    store(counts + t, count);
  }
  double largest = 0;
  UNROLLED for (int lane = 0; lane < LANES; lane++) largest = worst[lane] > largest ? worst[lane] : largest;
  // An error can be NaN only if its value is, and then so is `size`.
  return total(size) <= 0x1p50 ? largest : __builtin_inf();
}

INLINE bool any_marked(const unsigned char *marks) {
  uint64_t words[ROUNDED_AT_ONCE / 8], any = 0;
  memcpy(words, marks, sizeof words);
  UNROLLED for (int k = 0; k < ROUNDED_AT_ONCE / 8; k++) any |= words[k];
  return any;
}

TARGET static size_t round_run(Run run, Rounding *rules) {
  size_t done = 0;
  for (double some[ROUNDED_AT_ONCE]; done + ROUNDED_AT_ONCE <= run.length; done += ROUNDED_AT_ONCE) {
    if (any_marked(run.marks + done)) break;
    const double *values = run.values + done, *predictions = run.predictions + done;
    const double error = rules->single ? round_some(values, predictions, some, *rules, true)
                                       : round_some(values, predictions, some, *rules, false);
    if (!(error < rules->bound)) break;
    if (error > rules->worst) rules->worst = error;
    memcpy(run.counts + done, some, sizeof some);
  }
  return done;
}
