import { type Rule, rule } from '../support/options.js';

export const TYPE_NAMES = [
  'float64',
  'float32',
  'int8',
  'int16',
  'int32',
  'int64',
  'uint8',
  'uint16',
  'uint32',
  'uint64',
  'boolean',
  'string',
  'binary',
  'date',
  'timestamp',
] as const;

/** A column type that the user can ask for, where the input does not carry one. */
export type TypeName = (typeof TYPE_NAMES)[number];

/** Column names or globs, each with its type. */
export const TYPES: Rule = rule(
  `an object that maps column names to ${TYPE_NAMES.join(', ')}`,
  (value) =>
    typeof value === 'object' &&
    value !== null &&
    [Object.prototype, null].includes(Object.getPrototypeOf(value)) &&
    Object.values(value).every((name) => TYPE_NAMES.includes(name)),
);
