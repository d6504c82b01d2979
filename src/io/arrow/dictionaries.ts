// An Arrow file has one dictionary a column, whereas batches may each bring their own.
import { Data, type DataType, type Dictionary, type Vector } from 'apache-arrow';
import { bytesOf } from '../../support/bytes.js';
import { RbdError } from '../../support/errors.js';
import { valueBytes } from '../cells.js';
import { validityOf } from './flatten.js';
import { INLINE_BYTES, isSet, layoutOf, offsetsTypeOf, VIEW_BYTES, widthOf } from './layout.js';

/** A dictionary's value as its bytes, one character each, which makes it a key. */
type Entry = string | null;

function entriesOf(data: Data): Entry[] {
  const valid = validityOf(data, 0, data.length);
  return Array.from({ length: data.length }, (_, row) =>
    isSet(valid, row) ? valueBytes(data, row).toString('latin1') : null,
  );
}

function bitsOf(entries: Entry[], test: (entry: Entry) => boolean): Uint8Array {
  const bits = new Uint8Array(Math.ceil(entries.length / 8));
  for (const [k, entry] of entries.entries()) if (test(entry)) bits[k >> 3] |= 1 << (k & 7);
  return bits;
}

function viewsOf(values: Buffer[]): Buffer {
  const views = Buffer.alloc(values.length * VIEW_BYTES);
  let offset = 0;
  for (const [k, value] of values.entries()) {
    const inline = value.length <= INLINE_BYTES;
    views.writeInt32LE(value.length, k * VIEW_BYTES);
    value.copy(views, k * VIEW_BYTES + 4, 0, inline ? INLINE_BYTES : 4);
    if (!inline) views.writeInt32LE(offset, k * VIEW_BYTES + 12);
    offset += value.length;
  }
  return views;
}

/** Mirrors `entriesOf`. */
function columnOf(type: DataType, entries: Entry[]): Data {
  const layout = layoutOf(type);
  const blank = layout === 'fixed' ? '\0'.repeat(widthOf(type)) : '';
  const values = entries.map((entry) => Buffer.from(entry ?? blank, 'latin1'));
  const all = Buffer.concat(values);
  const data = new Data(type, 0, entries.length, -1, [undefined, all, bitsOf(entries, (entry) => entry !== null)]);
  if (layout === 'bits') return Object.assign(data, { values: bitsOf(entries, (entry) => entry === '\x01') });
  if (layout === 'views') return Object.assign(data, { values: viewsOf(values), variadicBuffers: [all] });
  if (layout === 'fixed') return data;
  const ends = [0];
  for (const [k, { length }] of values.entries()) ends.push(ends[k] + length);
  const large = offsetsTypeOf(type) === BigInt64Array;
  return Object.assign(data, { valueOffsets: large ? BigInt64Array.from(ends, BigInt) : Int32Array.from(ends) });
}

/** The union of one column's dictionaries, in order of first appearance. */
export class MergedDictionary {
  private first: Data | undefined;
  private entries: Entry[] = [];
  private readonly places = new Map<Entry, number>();
  /** Where the values of each piece of a dictionary went. Batches mostly share their pieces. */
  private readonly moves = new WeakMap<Data, number[]>();

  constructor(
    private readonly column: string,
    private readonly type: Dictionary,
  ) {}

  private refuse(found: string): RbdError {
    const advice = 'write an Arrow stream (.arrows) or Parquet instead';
    return new RbdError('UNSUPPORTED', `column "${this.column}": ${found}, which an Arrow file cannot hold; ${advice}`);
  }

  private place(entry: Entry): number {
    if (!this.places.has(entry)) this.places.set(entry, this.entries.push(entry) - 1);
    return this.places.get(entry) as number;
  }

  private move(piece: Data): number[] {
    if (!['fixed', 'bits', 'bytes', 'views'].includes(layoutOf(piece.type))) {
      throw this.refuse('its dictionary of nested values changes between batches');
    }
    if (!this.entries.length) {
      // Indices already written refer to the first dictionary as it is, repeats included.
      this.entries = entriesOf(this.first as Data);
      for (const [k, entry] of this.entries.entries()) if (!this.places.has(entry)) this.places.set(entry, k);
    }
    const places = this.moves.get(piece) ?? entriesOf(piece).map((entry) => this.place(entry));
    this.moves.set(piece, places);
    const { bitWidth, isSigned } = this.type.indices;
    if (this.entries.length > 2 ** (bitWidth - Number(isSigned))) {
      throw this.refuse(`its dictionaries together have more values than ${this.type.indices} can count`);
    }
    return places;
  }

  /** Rows `start` to `end` as indices into the union, or undefined where their own serve. */
  indicesOf(data: Data, start: number, end: number): Uint8Array | undefined {
    const pieces = (data.dictionary as Vector | undefined)?.data.filter(({ length }) => length) ?? [];
    this.first ??= pieces[0];
    if (pieces.every((piece, k) => k === 0 && piece === this.first)) return undefined;
    const places = pieces.flatMap((piece) => this.move(piece));
    if (this.type.isOrdered && places.some((place, k) => place < places[k - 1])) {
      throw this.refuse('the order of its categories changes between batches');
    }
    const toIndex = data.values.BYTES_PER_ELEMENT === 8 ? BigInt : Number;
    // A null's slot may hold anything.
    return bytesOf(data.values.subarray(start, end).map((index: number) => toIndex(places[Number(index)] ?? 0)));
  }

  /** The whole dictionary, if any batch had one. */
  values(): Data | undefined {
    return this.entries.length ? columnOf(this.type.dictionary, this.entries) : this.first;
  }
}
