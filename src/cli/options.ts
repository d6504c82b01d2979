// From parsed flags to the library's options.
import type { CsvOptions, Format } from '../io/formats.js';
import { RbdError } from '../support/errors.js';
import { readWeights } from './weights.js';

/** Every flag of every command, as commander names them. */
export interface Flags extends Omit<CsvOptions, 'types'> {
  maxError?: Record<string, number>;
  relativeError?: number;
  tolerance?: number;
  weights?: string;
  maxRank?: number;
  onLimit?: 'error' | 'restart' | 'accept';
  basis?: string;
  freeze?: boolean;
  saveBasis?: string;
  rows?: { start?: number; end?: number };
  columns?: string[];
  exclude?: string[];
  type?: CsvOptions['types'];
  format?: Format;
  force?: boolean;
  html?: string;
  original?: string;
  threads?: number;
  redis?: string;
  queue?: string;
  json?: boolean;
  quiet?: boolean;
}

function csvOptionsOf({ delimiter, decimal, encoding, skipRows, header, na, type }: Flags): CsvOptions {
  return { delimiter, decimal, encoding, skipRows, header, na, types: type };
}

function maxErrorOf({ maxError }: Flags): number | Record<string, number> | undefined {
  return maxError && Object.keys(maxError).join() === '*' ? maxError['*'] : maxError;
}

const selection = ({ columns, exclude }: Flags) => ({ columns, exclude });
const writing = ({ format, force }: Flags) => ({ format, force });
const bound = (flags: Flags) => ({
  maxError: maxErrorOf(flags),
  relativeError: flags.relativeError,
  tolerance: flags.tolerance,
});

async function weightsOf({ weights }: Flags): Promise<Float64Array | undefined> {
  return weights === undefined ? undefined : readWeights(weights);
}

/** For each command, the options of its file function, apart from the signal and the callbacks. */
export const OPTIONS = {
  async compress(flags: Flags, input: string) {
    if (Object.values(bound(flags)).every((value) => value === undefined)) {
      throw new RbdError(
        'BAD_OPTION',
        `compress needs a bound: --max-error, --relative-error or --tolerance; "rbd estimate ${input}" shows what each would give`,
      );
    }
    return {
      ...bound(flags),
      weights: await weightsOf(flags),
      ...selection(flags),
      ...writing(flags),
      csv: csvOptionsOf(flags),
      threads: flags.threads,
    };
  },
  decompress: (flags: Flags) => ({ rows: flags.rows, ...selection(flags), ...writing(flags), threads: flags.threads }),
  async reduce(flags: Flags) {
    const { tolerance, maxRank, onLimit, basis, freeze, saveBasis } = flags;
    return {
      tolerance,
      maxRank,
      onLimit,
      basis,
      freeze,
      saveBasis,
      norm: await weightsOf(flags),
      ...selection(flags),
      ...writing(flags),
      csv: csvOptionsOf(flags),
    };
  },
  expand: (flags: Flags) => ({ basis: flags.basis, ...selection(flags), ...writing(flags) }),
  verify: (flags: Flags) => ({ csv: csvOptionsOf(flags), threads: flags.threads }),
  estimate: (flags: Flags) => ({ ...bound(flags), ...selection(flags), csv: csvOptionsOf(flags) }),
};
