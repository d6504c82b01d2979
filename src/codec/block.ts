// A block: some rows of all selected columns, coded against an epoch's basis. docs/format.md gives the layout.
import { doubles, withScratch } from '../kernels/wasm.js';
import { ByteReader, ByteWriter } from '../support/bytes.js';
import type { PackedSlab, Slab } from '../support/column.js';
import { damaged } from '../support/errors.js';
import { codeOfScale, type Epoch, termsIn } from './epoch.js';
import { decodeFactor, encodeFactor, type FactorStyle } from './factor.js';
import { decodeNumbers, encodeNumbers } from './plane/plane.js';
import { project } from './project.js';
import { dequantise, holdRows, quantise, type RowLimit } from './residual.js';
import { type CellStyle, decodeCells, decodeMarks, encodeCells, encodeMarks } from './sheet/cells.js';
import { decodeExact, encodeExact } from './sheet/exact.js';
import { layOut, NULL_LIST } from './sheet/layout.js';
import { loadSheet, type Outline, type Sheet } from './sheet/sheet.js';
import { readTarget, TARGET_BYTES, writeTarget } from './sheet/target.js';
import { type FieldShape, MAX_CELLS, MAX_ROW_VALUES } from './sheet/types.js';
import { unloadSheet } from './sheet/unload.js';
import { squeeze, unsqueeze } from './squeeze.js';
import { FINE, stepOfCode } from './steps.js';

/** How a block is predicted. */
export interface Model {
  epoch: Epoch;
  /** How many of the epoch's vectors are used. */
  terms: number;
  projector: Float64Array;
  coefficientStep: number;
  coefficientStyle: FactorStyle;
  residualStyle: CellStyle;
}

/** What a block must keep to. */
export interface Limits {
  /** One for each column of the matrix. */
  bounds: Float64Array;
  row?: RowLimit;
}

export interface EncodedBlock {
  bytes: Uint8Array;
  /** The largest error of a value or, under a row limit, of a row. */
  worstError: number;
}

/** Coding fills in open styles. A copy keeps one block's findings from the next, which may be on another thread. */
export function withOwnStyles(model: Model): Model {
  return { ...model, coefficientStyle: { ...model.coefficientStyle }, residualStyle: { ...model.residualStyle } };
}

/** A line for each term. The offset's is filled in. */
function coefficientsFor(terms: number, rows: number): Float64Array {
  return doubles(terms * rows).fill(1, 0, rows);
}

/** Codes the sheet's coefficients and residuals, adding to its marks, and returns the worst error. */
export function encodeValues(sheet: Sheet, model: Model, out: ByteWriter, rowLimit?: RowLimit): number {
  const { rows } = sheet;
  const { epoch, terms } = model;
  return withScratch(() => {
    const coefficients = coefficientsFor(terms, rows);
    const factor = { values: coefficients.subarray(rows), lines: Math.max(0, terms - 1), length: rows };
    project(sheet, epoch, model.projector, factor.values);
    encodeFactor(factor, new Array(factor.lines).fill(model.coefficientStep), out, model.coefficientStyle);

    const residuals = doubles(sheet.cells);
    const worst = withScratch(() => {
      if (!rowLimit) return quantise(sheet, epoch, coefficients, residuals);
      const errors = doubles(sheet.cells);
      quantise(sheet, epoch, coefficients, residuals, errors);
      return holdRows(sheet, errors, rowLimit);
    });
    encodeCells(sheet, residuals, sheet.marks, out, model.residualStyle);
    return worst;
  });
}

function encodeOutline(outline: Outline, { scales }: Epoch, out: ByteWriter): void {
  for (const { lengths } of outline.places) if (lengths) encodeNumbers(lengths, out);
  const targets = new ByteWriter();
  for (const target of outline.targets) writeTarget(target, targets);
  out.sized(squeeze(targets.finish()));
  encodeNumbers(outline.steps.map((step, j) => step && codeOfScale(step) - codeOfScale(scales[j])), out);
  encodeMarks(outline, outline.marks, out);
}

function decodeOutline(input: ByteReader, fields: FieldShape[], { widths, scales }: Epoch, rows: number): Outline {
  if (rows * scales.length > MAX_CELLS) throw damaged(`a block claims ${rows} rows of ${scales.length} values`);
  const lengths = fields.map(({ list }) => {
    const stated = list ? decodeNumbers(input, rows) : undefined;
    if (stated?.some((length) => !(length >= NULL_LIST && length <= MAX_ROW_VALUES))) throw damaged('a list has an impossible length');
    return stated && Int32Array.from(stated);
  });
  const layout = layOut(rows, widths, lengths);
  if (layout.cells > MAX_CELLS) throw damaged(`a block claims ${layout.cells} values`);

  const rules = new ByteReader(unsqueeze(input.sized(), TARGET_BYTES * fields.length));
  const targets = fields.map(({ type }) => readTarget(rules, type));
  rules.end();
  const steps = doubles(layout.width);
  steps.set(decodeNumbers(input, layout.width).map((change, j) => stepOfCode(change + codeOfScale(scales[j]), FINE)));
  return { ...layout, fields, targets, steps, marks: decodeMarks(input, layout) };
}

/** All that coding a block needs, as plain data. */
export interface EncodeTask {
  fields: FieldShape[];
  pieces: Slab[];
  model: Model;
  limits: Limits;
}

export function encodeBlock({ fields, pieces, model, limits }: EncodeTask): EncodedBlock {
  return withScratch(() => {
    const sheet = loadSheet(fields, pieces, model.epoch.widths, limits.bounds);
    // The values go first, since they settle the marks, which the decoder needs before them.
    const values = new ByteWriter();
    const worstError = encodeValues(sheet, withOwnStyles(model), values, limits.row);
    const out = new ByteWriter().varint(model.terms);
    encodeOutline(sheet, model.epoch, out);
    encodeExact(sheet, out);
    return { bytes: out.raw(values.finish()).finish(), worstError };
  });
}

export interface DecodeTask {
  fields: FieldShape[];
  bytes: Uint8Array;
  rows: number;
  epoch: Epoch;
  /** The fields to return, in this order. */
  wanted: number[];
}

/** The values go to `room`, if that is large enough. */
export function decodeBlock({ fields, bytes, rows, epoch, wanted }: DecodeTask, room?: ArrayBuffer): PackedSlab {
  return withScratch(() => {
    const input = new ByteReader(bytes);
    const terms = input.varint(Math.min(termsIn(epoch), MAX_CELLS / rows));
    const outline = decodeOutline(input, fields, epoch, rows);
    const exact = decodeExact(input, outline);
    const coefficients = coefficientsFor(terms, rows);
    decodeFactor(input, { values: coefficients.subarray(rows), lines: Math.max(0, terms - 1), length: rows });
    const cells = doubles(outline.cells);
    decodeCells(input, outline, cells, outline.marks);
    input.end();
    dequantise(outline, epoch, coefficients, cells);
    return unloadSheet(outline, cells, exact, wanted, room);
  });
}
