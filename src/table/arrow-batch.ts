import { type Data, makeData, RecordBatch, Schema, Struct } from 'apache-arrow';

/**
 * A batch of `rows` rows in time linear in its fields. Arrow's own constructor matches the fields by name, which takes
 * quadratic time and mixes up two fields of one name.
 */
export function makeBatch(schema: Schema, children: Data[], rows: number, metadata?: Map<string, string>): RecordBatch {
  const data = makeData({ type: new Struct(schema.fields), length: rows, nullCount: 0, children });
  return Object.assign(new RecordBatch(new Schema([]), undefined, metadata), { schema, data });
}
