// Exact comparison of Arrow columns, on their buffers: `Vector.get` rounds timestamps and loses NaN payloads.
import { isDeepStrictEqual } from 'node:util';
import { type Data, DataType, Vector } from 'apache-arrow';
import { bytesOf } from '../support/bytes.js';

/** One value: a column, and a row of it. */
type Cell = [data: Data, row: number];

function isNull([data, row]: Cell): boolean {
  return DataType.isNull(data.type) || !data.getValid(row);
}

/** Looks a dictionary's key up. */
function resolved(cell: Cell): Cell {
  const [data, row] = cell;
  if (!data.dictionary || isNull(cell)) return cell;
  let key = Number(data.values[row]);
  for (const chunk of data.dictionary.data) {
    if (key < chunk.length) return [chunk, key];
    key -= chunk.length;
  }
  return cell;
}

/** Where a value's bytes or items lie. */
function spanOf([{ valueOffsets, stride }, row]: Cell): [number, number] {
  return valueOffsets ? [Number(valueOffsets[row]), Number(valueOffsets[row + 1])] : [row * stride, (row + 1) * stride];
}

function hasPlainBuffers({ type }: Data): boolean {
  return !(DataType.isBool(type) || DataType.isUnion(type) || DataType.isUtf8View(type) || DataType.isBinaryView(type));
}

function boxed([data, row]: Cell): unknown {
  const value = new Vector([data]).get(row);
  return ArrayBuffer.isView(value) ? bytesOf(value) : (value?.toJSON?.() ?? value);
}

function sameCell(left: Cell, right: Cell): boolean {
  const [a, b] = [resolved(left), resolved(right)];
  if (isNull(a) || isNull(b)) return isNull(a) === isNull(b);
  if (!hasPlainBuffers(a[0]) || !hasPlainBuffers(b[0])) return isDeepStrictEqual(boxed(a), boxed(b));
  const [[start, end], [otherStart, otherEnd]] = [spanOf(a), spanOf(b)];
  const { children } = a[0];
  if (end - start !== otherEnd - otherStart || children.length !== b[0].children.length) return false;
  if (children.length === 0)
    return bytesOf(a[0].values.subarray(start, end)).equals(bytesOf(b[0].values.subarray(otherStart, otherEnd)));
  for (let t = 0; t < end - start; t++) {
    if (!children.every((child, k) => sameCell([child, start + t], [b[0].children[k], otherStart + t]))) return false;
  }
  return true;
}

/** The bytes of a column of fixed-width values without nulls. */
function flatBytes(data: Data): Buffer | undefined {
  const flat = hasPlainBuffers(data) && data.values && !data.valueOffsets && !data.dictionary && data.nullCount === 0;
  return flat ? bytesOf(data.values.subarray(0, data.length * data.stride)) : undefined;
}

/** The rows in which two columns of one length differ. */
export function differingRows(a: Data, b: Data): number[] {
  const [bytes, otherBytes] = [flatBytes(a), flatBytes(b)];
  if (bytes && otherBytes?.equals(bytes)) return [];
  const rows: number[] = [];
  for (let row = 0; row < a.length; row++) if (!sameCell([a, row], [b, row])) rows.push(row);
  return rows;
}
