// Text to records of fields, each with its line.
import Papa from 'papaparse';
import type { RbdError } from '../../support/errors.js';
import { badCsv } from './problems.js';
import { countBreaks } from './text.js';

/** Ample for a list of a million numbers. A longer record is a quote that was never closed. */
export const LONGEST_RECORD = 64 << 20;

export interface Dialect {
  delimiter: string;
  /** A carriage return before a line feed is dropped, so one file may mix the two endings. */
  newline: '\n' | '\r';
  /** Lines ahead of the table. */
  skip: number;
}

/** Null where there is nothing at all; the empty string where there is `""`. */
export type CsvField = string | null;

export interface CsvRecord {
  line: number;
  fields: CsvField[];
  hasQuotes: boolean;
  /** What is wrong with its quotes. */
  fault?: 'unclosed' | 'stray';
}

/** Recovers from `raw` what the parser does not tell: which fields were quoted. */
function fieldsOf(parsed: string[], raw: string, delimiter: string): CsvField[] {
  const fields: CsvField[] = parsed;
  const hasQuotes = raw.includes('"');
  let allQuoted = hasQuotes;
  for (let j = 0, at = 0; j < parsed.length; j++) {
    const text = parsed[j];
    if (hasQuotes && raw[at] === '"') {
      at = raw.indexOf(delimiter, at + text.length + countBreaks(text, '"') + 2) + delimiter.length;
      continue;
    }
    allQuoted = false;
    at += text.length + delimiter.length;
    // Old DOS programs end a file with Ctrl-Z.
    const last = j === parsed.length - 1 && (text.endsWith('\r') || text === '\x1a');
    fields[j] = (last ? text.slice(0, -1) : text) || null;
  }
  // A writer that quotes even numbers has no other way to leave a field empty.
  if (allQuoted && parsed.some((text) => /^-?[\d.,]+$/.test(text))) return parsed.map((text) => text || null);
  // Spaces align columns, so a run of them is one delimiter.
  return delimiter === ' ' ? fields.filter((field) => field !== null) : fields;
}

/** Splits `text`, which starts on `line`. `rest` is the last record if its quote is still open. */
export function splitRecords(
  text: string,
  { delimiter, newline }: Pick<Dialect, 'delimiter' | 'newline'>,
  line: number,
): { records: CsvRecord[]; rest: string; nextLine: number } {
  // The parser would drop a mark here, and count its cursor without it.
  const input = text.replace(/^\ufeff+/, '');
  const records: CsvRecord[] = [];
  let [start, nextLine, rest] = [0, line, ''];
  const step = ({ data, errors, meta }: Papa.ParseStepResult<string[]>): void => {
    const raw = input.slice(start, meta.cursor);
    if (!raw) return;
    const record: CsvRecord = { line: nextLine, fields: fieldsOf(data, raw, delimiter), hasQuotes: raw.includes('"') };
    if (errors.length) record.fault = errors[0].code === 'MissingQuotes' ? 'unclosed' : 'stray';
    if (record.fault === 'unclosed') rest = raw;
    else nextLine += countBreaks(raw, newline);
    records.push(record);
    start = meta.cursor;
  };
  Papa.parse<string[]>(input, { delimiter, newline, step });
  return { records, rest, nextLine };
}

/** Where the text goes on after `count` lines, or -1 if it has fewer. */
export function afterLines(text: string, newline: string, count: number): number {
  let at = 0;
  for (let k = 0; k < count; k++) {
    at = text.indexOf(newline, at) + 1;
    if (!at) return -1;
  }
  return at;
}

export function quoteFault({ line, fault }: Pick<CsvRecord, 'line' | 'fault'>): RbdError {
  return badCsv(
    fault === 'unclosed'
      ? `line ${line}: a quote opens and is never closed; the file is cut short, or the quote should be doubled`
      : `line ${line}: text follows a closing quote; a quote inside a quoted field is written twice ("")`,
  );
}

/** The records after the skipped lines, some at a time. */
export async function* recordsOf(texts: AsyncIterable<string>, dialect: Dialect): AsyncGenerator<CsvRecord[]> {
  const { newline } = dialect;
  let [pending, line, skip] = ['', dialect.skip + 1, dialect.skip];
  /** An unfinished record is parsed again only once it has doubled, which keeps long ones linear. */
  let wanted = 0;
  const take = (end: number, last: boolean): CsvRecord[] => {
    const { records, rest, nextLine } = splitRecords(pending.slice(0, end), dialect, line);
    if (rest && !last) records.pop();
    const faulty = records.find(({ fault }) => fault);
    if (faulty) throw quoteFault(faulty);
    [pending, line] = [rest + pending.slice(end), nextLine];
    wanted = 2 * pending.length;
    return records;
  };

  for await (const text of texts) {
    const start = afterLines(text, newline, skip);
    skip = start < 0 ? skip - countBreaks(text, newline) : 0;
    if (start < 0) continue;
    pending += text.slice(start);
    if (pending.length < Math.min(wanted, LONGEST_RECORD)) continue;
    yield take(pending.lastIndexOf(newline) + 1, false);
    if (pending.length >= LONGEST_RECORD) {
      throw badCsv(`line ${line}: a record is longer than the limit of 64 MiB; is a quote left open?`);
    }
  }
  yield take(pending.length, true);
}

export function isFilled(field: CsvField | undefined): field is string {
  return Boolean(field?.trim());
}

/** Whether a record has nothing in it, not even `""`. */
export function isBlank({ fields }: CsvRecord): boolean {
  return fields.every((field) => field === null || (field !== '' && !field.trim()));
}
