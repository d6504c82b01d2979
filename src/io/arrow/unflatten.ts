// The buffers of a message body to columns, a run of rows at a time, trusting nothing. Mirrors flatten.ts.
import { Data, DataType, type Dictionary, MetadataVersion, makeData, type Union, Vector } from 'apache-arrow';
import type * as ipc from 'apache-arrow/ipc/metadata/message';
import { damaged, RbdError } from '../../support/errors.js';
import type { Body } from './body.js';
import {
  countNulls,
  isSet,
  type Layout,
  layoutOf,
  NO_BYTES,
  type Offsets,
  offsetsTypeOf,
  rebase,
  sliceBits,
  storedType,
  trimUnion,
  trimViews,
  VIEW_BYTES,
  widthOf,
} from './layout.js';

/** Arrow's JavaScript library counts in 32 bits. */
const MOST_VALUES = 2 ** 31 - 1;

/** Buffers of each layout, the validity bitmap included. */
const BUFFER_COUNTS: Record<Layout, number> = {
  null: 0,
  bits: 2,
  fixed: 2,
  bytes: 3,
  views: 2,
  list: 2,
  'fixed-list': 1,
  struct: 1,
  union: 1,
};

/** One column's share of a body. */
export interface Part {
  type: DataType;
  node: ipc.FieldNode;
  regions: ipc.BufferRegion[];
  children: Part[];
}

/** Deals out a header's nodes and the body's buffers among columns of `types`. */
export function partsOf(types: DataType[], header: ipc.RecordBatch, body: Body, version: MetadataVersion): Part[] {
  let [nodes, regions, views] = [0, 0, 0];
  const deal = (type: DataType): Part => {
    const layout = layoutOf(type);
    // Unions once had a validity bitmap.
    if (layout === 'union' && version < MetadataVersion.V5) regions++;
    const extra = layout === 'views' ? header.variadicBufferCounts[views++] : Number(DataType.isDenseUnion(type));
    const first = regions;
    regions += BUFFER_COUNTS[layout] + extra;
    const node = header.nodes[nodes++];
    if (!node || !(extra >= 0) || regions > body.regions.length) throw damaged('an Arrow batch lacks some columns');
    const own = body.regions.slice(first, regions);
    const children = DataType.isDictionary(type) ? [] : (type.children ?? []);
    return { type, node, regions: own, children: children.map((child) => deal(child.type)) };
  };
  const parts = types.map(deal);
  const fits = parts.every(({ node }) => node.length === header.length) && header.length >= 0;
  if (!fits || nodes < header.nodes.length || regions < body.regions.length) {
    throw damaged('an Arrow batch does not match its schema');
  }
  return parts;
}

interface ArrayType<T> {
  BYTES_PER_ELEMENT: number;
  new (buffer: ArrayBuffer, offset: number, length: number): T;
}

function viewAs<T>(Type: ArrayType<T>, bytes: Uint8Array): T {
  const aligned = bytes.byteOffset % Type.BYTES_PER_ELEMENT ? new Uint8Array(bytes) : bytes;
  return new Type(aligned.buffer as ArrayBuffer, aligned.byteOffset, aligned.length / Type.BYTES_PER_ELEMENT);
}

export class ColumnLoader {
  constructor(
    private readonly body: Body,
    private readonly dictionaries: Map<number, Vector>,
  ) {}

  private bytes(region: ipc.BufferRegion, start: number, end: number): Uint8Array {
    if (start === end) return NO_BYTES;
    if (!(start >= 0 && start < end && end <= region.length)) throw damaged('an Arrow buffer is too short');
    if (end - start > MOST_VALUES) throw new RbdError('UNSUPPORTED', 'a few rows of one column hold over 2 GiB');
    return this.body.read(region.offset + start, end - start);
  }

  private bits(region: ipc.BufferRegion, start: number, end: number): Uint8Array {
    if (start === end) return NO_BYTES;
    return sliceBits(this.bytes(region, Math.floor(start / 8), Math.ceil(end / 8)), start % 8, end - start);
  }

  private offsets({ type, regions }: Part, start: number, end: number): [Offsets, number, number] {
    const Type = offsetsTypeOf(type);
    if (start === end) return [new Type(1), 0, 0];
    const width = Type.BYTES_PER_ELEMENT;
    const offsets = viewAs<Offsets>(Type, this.bytes(regions[1], start * width, (end + 1) * width));
    for (let k = 1; k < offsets.length; k++)
      if (offsets[k] < offsets[k - 1]) throw damaged('Arrow offsets go backward');
    return [rebase(offsets), Number(offsets[0]), Number(offsets[end - start])];
  }

  /** Rows `start` to `end` of a column. */
  load(part: Part, start: number, end: number): Data {
    const { type, node, regions, children } = part;
    const rows = end - start;
    if (!(start >= 0 && rows >= 0 && rows <= MOST_VALUES && end <= node.length)) {
      throw damaged('an Arrow column is shorter than its batch');
    }
    const layout = layoutOf(type);
    if (layout === 'null') return new Data(type, 0, rows, rows);
    if (layout === 'union') return this.loadUnion(part, start, end);

    const valid = node.nullCount ? this.bits(regions[0], start, end) : NO_BYTES;
    const data = new Data(type, 0, rows, countNulls(valid, rows), [undefined, undefined, valid]);
    if (layout === 'bits') return Object.assign(data, { values: this.bits(regions[1], start, end) });
    if (layout === 'fixed') {
      const width = widthOf(type);
      Object.assign(data, {
        values: viewAs(storedType(type).ArrayType, this.bytes(regions[1], start * width, end * width)),
      });
      return DataType.isDictionary(type) ? Object.assign(data, { dictionary: this.dictionaryOf(data) }) : data;
    }
    if (layout === 'views') {
      const all = this.bytes(regions[1], start * VIEW_BYTES, end * VIEW_BYTES);
      const { views, ranges } = trimViews(all, valid, regions.length - 2);
      const variadicBuffers = ranges.map((range, k) => this.bytes(regions[k + 2], ...range));
      return Object.assign(data, { values: views, variadicBuffers });
    }
    if (layout === 'bytes' || layout === 'list') {
      const [valueOffsets, first, last] = this.offsets(part, start, end);
      return layout === 'bytes'
        ? Object.assign(data, { valueOffsets, values: this.bytes(regions[2], first, last) })
        : Object.assign(data, { valueOffsets, children: [this.load(children[0], first, last)] });
    }
    const { stride } = data;
    return Object.assign(data, { children: children.map((child) => this.load(child, start * stride, end * stride)) });
  }

  private loadUnion({ type, regions, children }: Part, start: number, end: number): Data {
    const typeIds = viewAs(Int8Array, this.bytes(regions[0], start, end));
    if (typeIds.some((id) => (type as Union).typeIdToChildIndex[id] === undefined)) {
      throw damaged('an Arrow union names a type that it does not have');
    }
    const dense = DataType.isDenseUnion(type)
      ? trimUnion(type, typeIds, viewAs(Int32Array, this.bytes(regions[1], 4 * start, 4 * end)))
      : undefined;
    const members = children.map((child, k) => this.load(child, ...(dense?.ranges[k] ?? [start, end])));
    return new Data(type, 0, end - start, -1, [dense?.offsets, undefined, undefined, typeIds] as never, members);
  }

  private dictionaryOf(data: Data): Vector {
    const { id, dictionary: type } = data.type as Dictionary;
    // A column of nulls may come ahead of its dictionary.
    const dictionary = this.dictionaries.get(id) ?? new Vector([makeData({ type })]);
    const { values, nullBitmap } = data;
    for (let row = 0; row < data.length; row++) {
      if ((values[row] < 0 || values[row] >= dictionary.length) && isSet(nullBitmap, row)) {
        throw damaged('an Arrow index points outside its dictionary');
      }
    }
    return dictionary;
  }
}
