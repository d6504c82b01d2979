// Which implementation of the dense kernels this thread uses.
import type { View } from './view.js';
import { wasmBackend } from './wasm-backend.js';

/** The dense kernels. Arrays may lie anywhere, and an output must not overlap an input. */
export interface Backend {
  name: string;
  /** Whether the kernels work on `data` where it lies. If not, a caller that reads it twice should copy it to scratch. */
  reaches(data: Float64Array): boolean;
  /** `out = a b` for any strides, by adding up multiples of the rows of `b`. Only `inOrder` rules out FMA. */
  combine(a: View, b: View, out: View, inOrder: boolean): void;
  /** `out = a b` by dot products. The rows of `a` and the columns of `b` are runs of adjacent entries. */
  dots(a: View, b: View, out: View): void;
  /** The sum of squares of each row of `a`, its columns first multiplied by `scales`. */
  squares(a: View, scales: Float64Array | undefined, out: Float64Array): void;
  /** `b = a - b`. The rows of both are runs. */
  subtract(a: View, b: View): void;
}

export function backend(): Backend {
  return wasmBackend;
}

/** The back end in use, such as `native (AVX-512)` or `wasm`. */
export function backendName(): string {
  return backend().name;
}
