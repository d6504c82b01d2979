// Encodes entries as the pages of one column chunk.
import { ByteWriter, bytesOf } from '../../support/bytes.js';
import { RbdError } from '../../support/errors.js';
import { Distinct } from './distinct.js';
import { type Entries, EntryBuffer, leadingRows, type Packed, releaseLevels, splitEntries } from './entries.js';
import { type ChunkMeta, Codec, Encoding, PAGE_HEADER, type PageHeader, PageType, Physical } from './format.js';
import type { Pool } from './pool.js';
import { bitWidth, packBits, writeRepeat, writeRuns } from './runs.js';
import { crcOf } from './seal.js';
import type { Leaf } from './shape.js';
import type { PageStore, Stored } from './sink.js';
import { ChunkStatistics } from './statistics.js';
import { encodeStruct } from './thrift.js';
import { copyRange } from './values.js';

/** The open pages of all columns together. */
const OPEN_BYTES = 64 * 2 ** 20;
const [MIN_PAGE_BYTES, MAX_PAGE_BYTES] = [2 ** 12, 2 ** 20];
/** Blobs share a page up to this size: a page costs 25 bytes, and reading one blob costs its whole page. */
const SHARED_BLOB_BYTES = 2 ** 14;
/** Bounds the levels held for a page of nulls. */
const MAX_BLOB_ROWS = 2 ** 20;
/** A chunk's first page is sampled this far to see whether compression pays. */
const PROBE_BYTES = 2 ** 13;
/** A page's sizes are 32-bit, and readers allow less. */
const MAX_ROW_BYTES = 2 ** 30;

export interface Compression {
  codec: Codec;
  /** The result need only last until the next call. */
  compress(bytes: Uint8Array): Uint8Array;
  /** The share of its size that a sample must shrink to, for compression to be worth its time. */
  paysBelow: number;
}

export interface ChunkStyle {
  pageBytes: number;
  /** A flat column of already compressed cells, most of them null: no statistics, and large cells apart. */
  blobs?: boolean;
  compression?: Compression;
  /** Encode through a dictionary for as long as that takes no more memory than this. */
  dictionaryBytes?: number;
}

export interface EncodedChunk {
  /** Offsets count from the chunk's start. */
  meta: ChunkMeta;
  parts: Stored[];
  /** The seal's checksum. */
  sum: number;
}

export function pageBytesFor(columns: number): number {
  return Math.max(MIN_PAGE_BYTES, Math.min(MAX_PAGE_BYTES, Math.floor(OPEN_BYTES / columns)));
}

const scratch = new ByteWriter();

function encodeLevels(levels: Uint8Array | undefined, count: number, max: number): Uint8Array[] {
  if (!max) return [];
  scratch.length = 0;
  scratch.uint32(0);
  if (levels) writeRuns(scratch, levels, bitWidth(max));
  else writeRepeat(scratch, max, count, bitWidth(max));
  const bytes = bytesOf(scratch.finish());
  bytes.writeUInt32LE(bytes.length - 4);
  return [bytes];
}

function encodeIndices(indices: Uint32Array, size: number): Uint8Array {
  const width = bitWidth(Math.max(1, size - 1));
  scratch.length = 0;
  writeRuns(scratch.byte(width), indices, width);
  return scratch.finish();
}

/** Takes over the memory of `values`. */
function encodePlain(leaf: Leaf, { values, lengths }: Packed, pool: Pool): Uint8Array {
  let encoded = values;
  if (leaf.element.type === Physical.BOOLEAN) encoded = packBits(values, 1);
  else if (lengths) {
    const strings = bytesOf(pool.take(values.length + 4 * lengths.length));
    for (let k = 0, from = 0, to = 0; k < lengths.length; from += lengths[k], to += lengths[k++]) {
      to = strings.writeUInt32LE(lengths[k], to);
      copyRange(values, from, strings, to, lengths[k]);
    }
    encoded = strings;
  }
  if (encoded !== values) pool.give(values);
  return encoded;
}

function lengthOf(parts: { length: number }[]): number {
  return parts.reduce((sum, { length }) => sum + length, 0);
}

/** Takes over the memory of `parts`. */
function compressParts(parts: Uint8Array[], { compress }: Compression, pool: Pool): Uint8Array {
  const whole = pool.take(lengthOf(parts));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
    pool.give(part);
  }
  const compressed = compress(whole);
  const kept = pool.take(compressed.length);
  kept.set(compressed);
  pool.give(whole);
  return kept;
}

function pays({ compress, paysBelow }: Compression, values: Uint8Array): boolean {
  const start = Math.max(0, (values.length - PROBE_BYTES) >> 1);
  const sample = values.subarray(start, start + PROBE_BYTES);
  return compress(sample).length < paysBelow * sample.length;
}

interface EncodedPage {
  header: Uint8Array;
  parts: Stored[];
  uncompressedSize: number;
}

export class ChunkWriter {
  private readonly open: EntryBuffer;
  private readonly statistics: ChunkStatistics | undefined;
  private readonly pages: EncodedPage[] = [];
  private readonly encodings = new Set<Encoding>();
  private compression: Compression | undefined;
  private dictionary: Distinct | undefined;
  /** Whether later pages may still add to the dictionary. */
  private indexing: boolean;
  private seeded = false;
  private count = 0;

  /** `rows`, if known, lets pages get their memory in one step. */
  constructor(
    private readonly leaf: Leaf,
    private readonly style: ChunkStyle,
    private readonly store: PageStore,
    rows: number = 0,
  ) {
    this.open = new EntryBuffer(leaf, store.pool);
    this.open.values.expected = Math.min(style.pageBytes, rows * leaf.width);
    this.statistics = style.blobs ? undefined : new ChunkStatistics(leaf);
    this.compression = style.compression;
    this.indexing = Boolean(style.dictionaryBytes);
  }

  /** Puts values in the dictionary in this order, whether or not any row has them. */
  seed(values: Packed): void {
    this.seeded = true;
    this.index(values);
  }

  /** Copies whole rows. */
  append(entries: Entries): void {
    for (let rest = entries; rest.count; ) {
      const count = this.style.blobs ? this.blobsThatFit(rest) : this.entriesThatFit(rest);
      const [head, tail] = splitEntries(this.leaf, rest, count);
      if (head.values.length > MAX_ROW_BYTES) {
        throw new RbdError('UNSUPPORTED', 'one row takes more than the limit of 1 GiB');
      }
      this.open.append(head);
      if (tail.count) this.closePage();
      rest = tail;
    }
  }

  close(): EncodedChunk {
    if (this.open.count) this.closePage();
    const { leaf, pages, dictionary } = this;
    if (dictionary) {
      const body = [encodePlain(leaf, dictionary.from(0), this.store.pool)];
      this.encodings.add(Encoding.PLAIN);
      pages.unshift(
        this.encodePage(body, {
          type: PageType.DICTIONARY,
          dictionary: { count: dictionary.size, encoding: Encoding.PLAIN },
        }),
      );
    }
    if (leaf.maxDefinition) this.encodings.add(Encoding.RLE);
    const parts = pages.flatMap((page) => page.parts);
    const meta = {
      type: leaf.element.type as Physical,
      encodings: [...this.encodings],
      path: leaf.path,
      codec: this.compression?.codec ?? Codec.UNCOMPRESSED,
      count: this.count,
      uncompressedSize: pages.reduce((sum, page) => sum + page.uncompressedSize, 0),
      compressedSize: lengthOf(parts),
      dataOffset: dictionary ? lengthOf(pages[0].parts) : 0,
      dictionaryOffset: dictionary && 0,
      statistics: this.statistics?.encode(),
    };
    return { meta, parts, sum: crcOf(pages.map((page) => page.header)) };
  }

  private entriesThatFit(entries: Entries): number {
    const room = this.style.pageBytes - this.open.weight;
    const { count, weight } = leadingRows(this.leaf, entries, Number.POSITIVE_INFINITY, room);
    return weight > room && this.open.count ? 0 : count;
  }

  /** Nulls stay with the blob before them, so that they cost no page. */
  private blobsThatFit({ count, definitions, lengths = new Int32Array() }: Entries): number {
    const limit = Math.min(count, MAX_BLOB_ROWS - this.open.count);
    let bytes = this.open.values.length;
    for (let k = 0, next = 0; k < limit; k++) {
      if (definitions && !definitions[k]) continue;
      if (bytes && bytes + lengths[next] > SHARED_BLOB_BYTES) return k;
      bytes += lengths[next++];
    }
    return limit;
  }

  private index(values: Packed): Uint32Array | undefined {
    if (!this.indexing) return undefined;
    const dictionary = this.dictionary ?? new Distinct(this.leaf.width);
    const indices = dictionary.add(values);
    if (!this.dictionary && !this.seeded && 2 * dictionary.size >= indices.length) {
      // Values that hardly repeat are smaller without one.
      this.indexing = false;
      return undefined;
    }
    this.dictionary = dictionary;
    this.indexing = dictionary.bytes <= (this.style.dictionaryBytes as number);
    return indices;
  }

  private closePage(): void {
    const { leaf } = this;
    const { pool } = this.store;
    const entries = this.open.take();
    const { count } = entries;
    this.open.values.expected = Math.min(entries.values.length, this.style.pageBytes);
    this.statistics?.add(entries);
    // A chunk has one codec. A first page of nulls says nothing against compressing the rest.
    if (!this.pages.length && this.compression && entries.values.length && !pays(this.compression, entries.values)) {
      this.compression = undefined;
    }
    const indices = this.index(entries);
    const body = [
      ...encodeLevels(entries.repetitions, count, leaf.maxRepetition),
      ...encodeLevels(entries.definitions, count, leaf.maxDefinition),
      indices ? encodeIndices(indices, (this.dictionary as Distinct).size) : encodePlain(leaf, entries, pool),
    ];
    if (indices) pool.give(entries.values);
    releaseLevels(entries, pool);

    const encoding = indices ? Encoding.RLE_DICTIONARY : Encoding.PLAIN;
    const data = { count, encoding, definitionEncoding: Encoding.RLE, repetitionEncoding: Encoding.RLE };
    this.pages.push(this.encodePage(body, { type: PageType.DATA, data }));
    this.encodings.add(encoding);
    this.count += count;
  }

  private encodePage(body: Uint8Array[], kind: Pick<PageHeader, 'type' | 'data' | 'dictionary'>): EncodedPage {
    const uncompressedSize = lengthOf(body);
    const stored = this.compression ? [compressParts(body, this.compression, this.store.pool)] : body;
    const header = encodeStruct(PAGE_HEADER, {
      ...kind,
      uncompressedSize,
      compressedSize: lengthOf(stored),
      crc: crcOf(stored) | 0,
    });
    const parts = [header, ...stored].map((part) => this.store.keep(part));
    return { header, parts, uncompressedSize: header.length + uncompressedSize };
  }
}
