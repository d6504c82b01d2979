export { RbdError, type RbdErrorCode } from './support/errors.js';
