export { type DecomposeOptions, type Decomposition, decompose } from './basis/decompose.js';
export type { Float64Matrix, Matrix } from './basis/matrix.js';
export type { Norm, SparseMatrix } from './basis/norm.js';
export {
  type BasisOptions,
  type Extended,
  type ExtendOptions,
  type Projected,
  ReducedBasis,
} from './basis/reduced-basis.js';
export { readBatches, writeBatches } from './io/batches.js';
export type { CsvOptions, Format, ReadOptions, WriteOptions } from './io/formats.js';
export type { Target } from './io/sink.js';
export type { Input } from './io/source.js';
export { RbdError, type RbdErrorCode } from './support/errors.js';
export type { TypeName } from './table/type-names.js';
