// Which columns an operation takes.
import { isFloat } from '../support/column.js';
import { RbdError } from '../support/errors.js';
import { type Rule, type Rules, rule } from '../support/options.js';
import { didYouMean } from '../support/suggest.js';
import { compileGlob } from './glob.js';
import { describeType, isNumeric, type TableSchema } from './schema.js';

export interface SelectOptions {
  /** Names or globs (`*`, `?`, `[0-4]`) of the columns to take. */
  columns?: string[];
  /** Names or globs of columns to leave out. */
  exclude?: string[];
}

const GLOBS: Rule = rule(
  'an array of column names or globs',
  (value) => Array.isArray(value) && value.every((glob) => typeof glob === 'string'),
);

export const SELECT_RULES: Rules<SelectOptions> = { columns: GLOBS, exclude: GLOBS };

/** The places of the names that each glob matches. A glob that is itself a name matches only that. */
export function matchEach(names: string[], globs: string[], what: string): number[][] {
  const places = new Map<string, number[]>();
  names.forEach((name, k) => void places.set(name, [...(places.get(name) ?? []), k]));
  return globs.map((glob) => {
    const matches = compileGlob(glob);
    const found = places.get(glob) ?? [...names.keys()].filter((k) => matches(names[k]));
    // A mistyped exclusion would make the column lossy, so no miss is passed over.
    if (found.length || glob === '*') return found;
    throw new RbdError('BAD_OPTION', `"${glob}" matches no ${what}${didYouMean(glob, names)}`);
  });
}

/** The places, in order, of the names that `columns` matches (all, without it) and `exclude` does not. */
export function selectNames(names: string[], { columns, exclude = [] }: SelectOptions): number[] {
  const included = columns && new Set(matchEach(names, columns, 'column').flat());
  const excluded = new Set(matchEach(names, exclude, 'column').flat());
  return [...names.keys()].filter((k) => (included?.has(k) ?? true) && !excluded.has(k));
}

/** Float columns and lists of floats by default. Integers only when `columns` matches them, so that ids stay exact. */
export function selectNumeric({ fields }: TableSchema, options: SelectOptions): number[] {
  const named = new Set(options.columns);
  const names = fields.map(({ name }) => name);
  return selectNames(names, options).filter((k) => {
    const field = fields[k];
    if (isNumeric(field)) return options.columns !== undefined || isFloat(field.type);
    if (!named.has(field.name)) return false;
    throw new RbdError(
      'BAD_OPTION',
      `column "${field.name}": is ${describeType(field)}; only numbers and lists of numbers can be selected`,
    );
  });
}
