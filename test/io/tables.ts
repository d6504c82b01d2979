// What the input and output tests share.
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import * as arrow from 'apache-arrow';
import { readBatches, writeBatches } from '../../src/io/batches.js';

export function batchOf(columns) {
  return new arrow.Table(columns).batches[0];
}

export function numbers(...values) {
  return batchOf({ x: arrow.makeVector(Float64Array.from(values)) });
}

/** `batch` as one of our own outputs would be. */
export function marked(batch, metadata?) {
  return new arrow.RecordBatch(new arrow.Schema(batch.schema.fields, new Map([['rbd', '{}']])), batch.data, metadata);
}

export function save(batches, target, options?) {
  return pipeline(Readable.from(batches), writeBatches(target, options));
}

export function load(input, options?) {
  return readBatches(input, options).toArray();
}

function plain(value) {
  if (value instanceof arrow.Vector) return [...value].map(plain);
  if (value instanceof arrow.StructRow || value instanceof arrow.MapRow) {
    return Object.fromEntries([...value].map(([key, member]) => [key, plain(member)]));
  }
  return ArrayBuffer.isView(value) ? [...(value as Uint8Array)] : value;
}

/** Each column's values by name, through Arrow's own getters. */
export function columnsOf(batches) {
  const valuesAt = (j) => batches.flatMap((batch) => plain(batch.getChildAt(j)));
  return Object.fromEntries(batches[0].schema.fields.map(({ name }, j) => [name, valuesAt(j)]));
}

export function typesOf(batches) {
  return batches[0].schema.fields.map(({ type }) => String(type));
}
