// The file behind `--weights`: positive numbers in one column or one row, or a JSON array.
import { readFile } from 'node:fs/promises';
import { utf16Of } from '../io/formats.js';
import { inFile, RbdError } from '../support/errors.js';

const NUMBER = /^\+?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

function parseWeights(text: string): Float64Array {
  const lines = text.replace(/^\s*\[|\]\s*$/g, '').split(/\r\n|\r|\n/);
  const filled = lines.filter((line) => /[^\s,;]/.test(line));
  const weights = lines.flatMap((line, k) => {
    const refuse = (found: string): never => {
      throw new RbdError('BAD_OPTION', `line ${k + 1}: found ${found}`);
    };
    // In one row, commas part numbers. Down a column or beside semicolons, 1,5 may as well be one number.
    if (/\d,\d/.test(line) && (filled.length > 1 || /[;\t"]/.test(line)))
      refuse(`"${line.trim().slice(0, 40)}"; write decimals with a point, and one weight a line`);
    if (/[\d"]\s*[,;]\s*[,;][\s,;]*[^\s,;]/.test(line)) refuse('an empty cell between two weights');
    return (line.match(/[^\s,;"]+/g) ?? []).map((word) =>
      NUMBER.test(word) && Number(word) > 0 && Number.isFinite(Number(word))
        ? Number(word)
        : refuse(`"${word.slice(0, 40)}"; the file must hold only positive numbers, with no header`),
    );
  });
  if (weights.length === 0) throw new RbdError('BAD_OPTION', 'holds no weights');
  return Float64Array.from(weights);
}

export async function readWeights(path: string): Promise<Float64Array> {
  try {
    const bytes = await readFile(path);
    return parseWeights(new TextDecoder(utf16Of(bytes) ?? 'utf-8').decode(bytes));
  } catch (error) {
    throw inFile(path, error);
  }
}
