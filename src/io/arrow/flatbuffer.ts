// Arrow's decoder believes every count and offset in its metadata, so these are checked before it sees them.
import { damaged, RbdError } from '../../support/errors.js';

const DEEPEST = 128;

/** Checks what one slot of a table points to. `table` is for unions, whose kind is in the slot before. */
type Check = (walk: Walk, at: number, table: Table) => void;
/** The slots of a table that hold offsets, by their number in Arrow's schema files. */
type Slots = Record<number, Check>;

interface Table {
  /** Where a slot's value is, or 0 if it is absent. */
  slot(number: number): number;
}

class Walk {
  /** Parts may be shared, so a small buffer could otherwise describe an enormous tree. */
  private budget: number;
  private depth = 0;

  constructor(readonly bytes: Buffer) {
    this.budget = 16 * bytes.length;
  }

  spend(at: number, length: number): void {
    this.budget -= length + 4;
    if (this.budget < 0 || at + length > this.bytes.length) throw new RangeError();
  }

  follow(at: number): number {
    return at + this.bytes.readUInt32LE(at);
  }

  table(at: number, slots: Slots): Table {
    const { bytes } = this;
    const layout = at - bytes.readInt32LE(at);
    const size = bytes.readInt16LE(layout);
    const slot = (number: number): number => {
      const offset = 4 + 2 * number < size ? bytes.readInt16LE(layout + 4 + 2 * number) : 0;
      return offset && at + offset;
    };
    this.spend(at, 4);
    if (++this.depth > DEEPEST) throw new RangeError();
    for (const [number, check] of Object.entries(slots)) {
      const field = slot(Number(number));
      if (field) check(this, this.follow(field), { slot });
    }
    this.depth--;
    return { slot };
  }
}

function vector(width: number): Check {
  return (walk, at) => walk.spend(at + 4, width * walk.bytes.readUInt32LE(at));
}

function table(slots: Slots): Check {
  return (walk, at) => void walk.table(at, slots);
}

function tables(slots: Slots): Check {
  return (walk, at) => {
    const count = walk.bytes.readUInt32LE(at);
    walk.spend(at + 4, 4 * count);
    for (let k = 1; k <= count; k++) walk.table(walk.follow(at + 4 * k), slots);
  };
}

function union(kindSlot: number, members: Record<number, Check>): Check {
  return (walk, at, parent) => (members[walk.bytes[parent.slot(kindSlot)]] ?? table({}))(walk, at, parent);
}

const STRING = vector(1);
const METADATA = tables({ 0: STRING, 1: STRING });
const [TIMESTAMP, UNION] = [10, 14];
const FIELD: Slots = {
  0: STRING,
  3: union(2, { [TIMESTAMP]: table({ 1: STRING }), [UNION]: table({ 1: vector(4) }) }),
  4: table({ 1: table({}) }),
  6: METADATA,
};
FIELD[5] = tables(FIELD);

const SCHEMA: Check = (walk, at) => {
  const endianness = walk.table(at, { 1: tables(FIELD), 2: METADATA }).slot(0);
  if (endianness && walk.bytes[endianness]) throw new RbdError('UNSUPPORTED', 'big-endian Arrow data is not supported');
};
const BATCH = table({ 1: vector(16), 2: vector(16), 3: table({}), 4: vector(8) });

export const MESSAGE: Slots = { 2: union(1, { 1: SCHEMA, 2: table({ 1: BATCH }), 3: BATCH }), 4: METADATA };
export const FOOTER: Slots = { 1: SCHEMA, 2: vector(24), 3: vector(24) };

/** Runs `decode` once `bytes` are known to be a well-formed `root`. Whatever goes wrong is reported as damage. */
export function decodeChecked<T>(bytes: Buffer, root: Slots, decode: () => T): T {
  try {
    const walk = new Walk(bytes);
    walk.table(walk.follow(0), root);
    return decode();
  } catch (error) {
    if (error instanceof RbdError) throw error;
    // Types 22, 25 and 26 are in the format but not in Arrow's JavaScript library.
    if (/^Unrecognized type.*\((22|25|26)\)$/.test((error as Error).message)) {
      throw new RbdError('UNSUPPORTED', 'run-end encoded and list view columns are not supported; cast them first');
    }
    throw damaged('the Arrow metadata is malformed');
  }
}
