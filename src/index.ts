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
export { RbdError, type RbdErrorCode } from './support/errors.js';
