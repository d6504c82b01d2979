// "The container", "Reduced tables" and "Compressed tables". Both decoders take the table's own columns as plain lists
// and give `{ metadata, fields }`, where each field has its `values`.
import { crc32 } from 'node:zlib';
import { readBlock, readEpoch, readVectors } from './block.js';
import { Bytes, brotli, must, parse, sum, times } from './conventions.js';
import { features } from './features.js';
import { readSavedBasis } from './saved-basis.js';
import { bitsOf, TYPES } from './types.js';

const RECORD_KINDS = [undefined, 'header', 'epoch', 'vectors', 'block', 'end', 'norm'];
const meetHeader = features('header', ['numbered names', 'metadata', 'field metadata', 'list', 'large', 'fixed']);
const meetBound = features('bound', ['absolute', 'relative', 'norm', 'weights']);
const meetCompressed = features('compressed', [
  'no rows',
  'no fields',
  'end after a flush',
  'later block',
  'later vectors',
  'later epoch',
]);
const meetReduced = features('reduced', ['no rows', 'later vectors', 'later epoch']);
const meetType = features('expanded type', Object.keys(TYPES));

function readCell(cell, start) {
  const input = new Bytes(cell);
  const records = [];
  while (input.left > 4) records.push({ kind: RECORD_KINDS[input.byte()], body: input.sized() });
  const crc = input.u32();
  must(crc === crc32(cell.subarray(0, -4), start), "the cell's CRC");
  return { records, crc };
}

function namesOf(entry) {
  if (typeof entry === 'string') return entry;
  meetHeader('numbered names');
  const [prefix, first, count] = entry;
  return times(count, (k) => `${prefix}${first + k}`);
}

function readHeader(input) {
  must(input.varint() === 1, 'format version 1');
  const length = input.varint();
  const text = brotli(input.rest());
  must(text.length === length, `${length} bytes of JSON`);
  const header = JSON.parse(Buffer.from(text).toString());
  const fields = header.groups.flatMap(({ at, names, ...shared }) => {
    if (shared.list) meetHeader(shared.list.kind);
    meetHeader('field metadata', 'metadata' in shared);
    return names.flatMap(namesOf).map((name, k) => ({ name, at: at + k, ...shared, values: [] }));
  });
  meetHeader('metadata', header.metadata.length > 0);
  if (header.bound) meetBound(header.bound.weights ? 'weights' : header.bound.kind);
  return { ...header, fields };
}

export function decodeCompressed({ rbd_basis: cells, rbd_block: blocks }, lastCell) {
  const state = { crc: 0, row: 0, ended: false };

  const actions = {
    header(input) {
      state.header = readHeader(input);
    },
    epoch(input) {
      meetCompressed('later epoch', state.row > 0);
      state.epoch = readEpoch(input, state.header.fields);
    },
    vectors(input) {
      meetCompressed('later vectors', state.epoch.firstRow < state.row);
      state.epoch.terms.push(...readVectors(input, state.epoch));
    },
    block(input) {
      const [rows, length, crc] = [input.varint(), input.varint(), input.u32()];
      const [bytes, { fields }] = [blocks[state.row], state.header];
      must(bytes.length === length && crc32(bytes) === crc, "the block's length and CRC");
      meetCompressed('later block', state.row > 0);
      meetCompressed('no fields', fields.length === 0);
      if (fields.length > 0) {
        const values = parse(bytes, (block) => readBlock(block, fields, state.epoch, rows));
        for (const [k, field] of fields.entries()) field.values = field.values.concat(values[k]);
        state.epoch.firstRow ??= state.row;
      }
      state.row += rows;
    },
    end(input) {
      must(input.varint() === state.row && state.row === cells.length, 'every row');
      state.ended = true;
    },
  };

  while (!state.ended) {
    const outside = state.row >= cells.length;
    meetCompressed(state.row ? 'end after a flush' : 'no rows', outside);
    const { records, crc } = readCell(outside ? lastCell : cells[state.row], state.crc);
    state.crc = crc;
    for (const { kind, body } of records) parse(body, actions[kind]);
  }
  return state.header;
}

export function decodeReduced({ rbd_basis: cells, rbd_coefficients: coefficients, rbd_epoch: epochs }, headerCell) {
  const header = parse(readCell(cells[0] ?? headerCell, 0).records[0].body, readHeader);
  const { fields, widths } = header;
  const bases = [];
  meetReduced('no rows', cells.length === 0);

  function addVectors(input, row) {
    const [epoch, first] = times(2, input.varint);
    bases[epoch] ??= [];
    must(first === bases[epoch].length, 'vectors in their order');
    meetReduced(first > 0 ? 'later vectors' : 'later epoch', row > 0);
    while (input.left > 0) bases[epoch].push(times(sum(widths), input.f64));
  }

  cells.forEach((cell, row) => {
    for (const { kind, body } of cell ? readCell(cell, 0).records : []) {
      if (kind === 'norm') header.norm = readSavedBasis(body).norm;
      if (kind === 'vectors') parse(body, (input) => addVectors(input, row));
    }
    const vectors = bases[epochs?.[row] ?? 0] ?? [];
    const sums = times(sum(widths), (j) => sum(coefficients[row].map((c, k) => c * vectors[k][j])));
    fields.forEach(({ type, list, values }, field) => {
      meetType(type);
      const own = sums.splice(0, widths[field]).map((v) => bitsOf(v, type, { roundFloat16: Math.round }));
      values.push(list ? own : own[0]);
    });
  });
  return header;
}
