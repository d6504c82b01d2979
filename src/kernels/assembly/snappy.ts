// Snappy's inner loops. Both copy whole vectors, and so may touch 16 bytes past the end of any array.

const HASH_BITS = 14;
/** No match starts this near the end of a block, so that looking for one never reads past it. */
const END_MARGIN: usize = 8;

function copyVectors(from: usize, to: usize, length: usize): void {
  let k: usize = 0;
  do {
    v128.store(to + k, v128.load(from + k));
    k += 16;
  } while (k < length);
}

/**
 * Decodes elements from `from` to `to`, stopping before the first that does not lie within `from..fromEnd` and
 * `floor..toEnd`. Stores the bytes read and the bytes written at `counts`.
 */
export function decodeSnappy(from: usize, fromEnd: usize, floor: usize, to: usize, toEnd: usize, counts: usize): void {
  const firstFrom = from;
  const firstTo = to;
  while (from + 3 <= fromEnd) {
    const tag = <usize>load<u8>(from);
    const next = <usize>load<u16>(from, 1);
    let length = (tag >> 2) + 1;
    if ((tag & 3) === 0) {
      if (length > 62) break;
      const start = from + (length > 60 ? length - 59 : 1);
      if (length > 60) length = (length === 61 ? next & 255 : next) + 1;
      if (length > fromEnd - start || length > toEnd - to) break;
      inline.always(copyVectors(start, to, length));
      from = start + length;
    } else {
      const short = (tag & 3) === 1;
      const distance = select<usize>(((tag >> 5) << 8) | (next & 255), next, short);
      length = select<usize>(((tag >> 2) & 7) + 4, length, short);
      if ((tag & 3) === 3 || distance - 1 >= to - floor || length > toEnd - to) break;
      const source = to - distance;
      if (distance >= 16) inline.always(copyVectors(source, to, length));
      else if (distance >= 8) for (let k: usize = 0; k < length; k += 8) store<u64>(to + k, load<u64>(source + k));
      else for (let k: usize = 0; k < length; k++) store<u8>(to + k, load<u8>(source + k));
      from += (tag & 3) + 1;
    }
    to += length;
  }
  store<u32>(counts, <u32>(from - firstFrom));
  store<u32>(counts, <u32>(to - firstTo), 4);
}

function putLiteral(from: usize, length: usize, to: usize): usize {
  const extra: usize = length <= 60 ? 0 : length <= 256 ? 1 : 2;
  store<u8>(to, <u8>((extra ? 59 + extra : length - 1) << 2));
  store<u16>(to, <u16>(length - 1), 1);
  inline.always(copyVectors(from, to + 1 + extra, length));
  return to + 1 + extra + length;
}

function putMatch(distance: usize, length: usize, to: usize): usize {
  while (length >= 12 || (length > 0 && (length < 4 || distance >= 2048))) {
    const part = min<usize>(length, 64);
    store<u32>(to, 2 | ((<u32>part - 1) << 2) | ((<u32>distance) << 8));
    to += 3;
    length -= part;
  }
  if (length === 0) return to;
  store<u16>(to, <u16>(1 | ((length - 4) << 2) | ((distance >> 8) << 5) | (distance << 8)));
  return to + 2;
}

function matchLength(earlier: usize, at: usize, end: usize): usize {
  let length: usize = 0;
  while (at + length < end) {
    const difference = load<u64>(earlier + length) ^ load<u64>(at + length);
    length += <usize>(ctz(difference) >> 3);
    if (difference) break;
  }
  return min(length, end - at);
}

/** Encodes a block of at most 64 KiB and returns the bytes written. `table` has room for 2^14 16-bit positions. */
export function encodeSnappy(block: usize, size: usize, target: usize, table: usize): usize {
  for (let k: usize = 0; k < 2 << HASH_BITS; k += 16) v128.store(table + k, i32x4.splat(0));
  const end = block + size;
  let to = target;
  let pending = block;
  let at = block + 1;
  // The stride grows with every 32 misses, so that noise is crossed quickly.
  let misses: usize = 32;
  while (at + END_MARGIN <= end) {
    const word = load<u32>(at);
    const slot = table + ((<usize>((word * 0x9e3779b1) >>> (32 - HASH_BITS))) << 1);
    const earlier = block + <usize>load<u16>(slot);
    store<u16>(slot, <u16>(at - block));
    if (load<u32>(earlier) !== word) {
      at += misses++ >> 5;
      continue;
    }
    if (at > pending) to = inline.always(putLiteral(pending, at - pending, to));
    const length = inline.always(matchLength(earlier, at, end));
    to = inline.always(putMatch(at - earlier, length, to));
    at += length;
    pending = at;
    misses = 32;
  }
  if (end > pending) to = putLiteral(pending, end - pending, to);
  return to - target;
}
