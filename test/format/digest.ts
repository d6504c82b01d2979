// One form for a decoded table, whichever decoder made it: its columns, with the bits of each value.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { tableFromIPC } from 'apache-arrow';
import { decompressFile, expandFile } from '../../src/index.js';

/** From the buffers, since Arrow's getters would lose NaN payloads. */
function bitsAt(data, i) {
  if (!data.getValid(i)) return null;
  const [items] = data.children;
  if (items) {
    const [start, end] = [i, i + 1].map((k) => Number(data.valueOffsets?.[k] ?? k * data.stride));
    return Array.from({ length: end - start }, (_, k) => bitsAt(items, start + k));
  }
  const bytes = new Uint8Array(8);
  bytes.set(new Uint8Array(data.values.slice(i, i + 1).buffer));
  return new BigUint64Array(bytes.buffer)[0];
}

const pairsOf = (metadata) => (metadata.size ? [...metadata] : undefined);

/** An Arrow field in the words of the header's JSON. */
function described({ name, type, nullable, metadata }) {
  const item = type.children?.[0];
  const kind = { List: 'list', LargeList: 'large', FixedSizeList: 'fixed' }[type[Symbol.toStringTag]];
  const list = item && { kind, size: type.listSize, item: { name: item.name, nullable: item.nullable } };
  return { name, type: String(item?.type ?? type).toLowerCase(), nullable, metadata: pairsOf(metadata), list };
}

/** What the library restores from `path`, by way of the Arrow file `scratch`. No sample selects its column `id`. */
export async function restoredTable(path, scratch) {
  await (basename(path).includes('reduced') ? expandFile : decompressFile)(path, scratch);
  const table = tableFromIPC(readFileSync(scratch));
  const valuesIn = (data) => Array.from({ length: data.length }, (_, i) => bitsAt(data, i));
  const fields = table.schema.fields.flatMap((field, at) =>
    field.name === 'id' ? [] : { ...described(field), at, values: table.getChildAt(at).data.flatMap(valuesIn) },
  );
  return { metadata: [...table.schema.metadata], fields };
}

/** The members that count, in a fixed order. */
const MEMBERS = ['fields', 'at', 'name', 'type', 'nullable', 'list', 'kind', 'size', 'item', 'metadata', 'values'];

export function digestOf({ metadata, fields }) {
  const hex = (value) => (Array.isArray(value) ? value.map(hex) : (value?.toString(16) ?? null));
  const plain = fields.map((field) => ({ ...field, values: hex(field.values) }));
  return createHash('sha256')
    .update(JSON.stringify({ metadata, fields: plain }, MEMBERS))
    .digest('hex');
}
