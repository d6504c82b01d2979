import { type Data, DataType, makeData, RecordBatch, Schema, Struct } from 'apache-arrow';

/**
 * A batch of `columns`, which must match `schema` and hold `rows` rows each. Arrow's constructor looks up every field
 * by name, which takes quadratic time and mixes up fields that share one; so an empty batch is made, then filled.
 */
export function makeBatch(schema: Schema, columns: Data[], rows: number, metadata?: Map<string, string>): RecordBatch {
  const data = makeData({ type: new Struct(schema.fields), length: rows, nullCount: 0, children: columns });
  return Object.assign(new RecordBatch(new Schema([]), undefined, metadata), { schema, data });
}

export function emptyColumn(type: DataType): Data {
  const children = DataType.isDictionary(type) ? [] : (type.children ?? []).map((field) => emptyColumn(field.type));
  const valueOffsets = new (type.OffsetArrayType ?? Int32Array)(1);
  return makeData({ type, length: 0, nullCount: 0, valueOffsets, children, child: children[0] } as never);
}

export function emptyBatch(schema: Schema): RecordBatch {
  const columns = schema.fields.map(({ type }) => emptyColumn(type));
  return makeBatch(schema, columns, 0);
}
