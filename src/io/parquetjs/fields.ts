// The parts of parquetjs-lite that we use. It ships no types, and we never import it: the user brings its objects.

export interface ParquetjsField {
  name: string;
  path: string[];
  repetitionType: 'REQUIRED' | 'OPTIONAL' | 'REPEATED';
  primitiveType?: string;
  originalType?: string;
  typeLength?: number;
  /** A group's members. */
  fields?: Record<string, ParquetjsField>;
}

export interface ParquetjsSchema {
  fields: Record<string, ParquetjsField>;
}

export function typeName({ originalType, primitiveType }: ParquetjsField): string {
  return originalType ?? primitiveType ?? 'group';
}

/** In Parquet's standard list, a group holds one repeated group, which holds the item. Returns those two. */
export function listParts({
  fields = {},
  repetitionType,
}: ParquetjsField): [ParquetjsField, ParquetjsField] | undefined {
  const [repeated, ...others] = Object.values(fields);
  const [item, ...more] = Object.values(repeated?.fields ?? {});
  const standard = repeated?.name === 'list' && repeated.repetitionType === 'REPEATED' && item;
  return standard && repetitionType !== 'REPEATED' && !others.length && !more.length ? [repeated, item] : undefined;
}
