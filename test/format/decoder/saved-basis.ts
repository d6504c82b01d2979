// docs/saved-basis.md.
import { crc32 } from 'node:zlib';
import { must, parse, times } from './conventions.js';
import { features } from './features.js';

const NORM_KINDS = ['identity', 'diagonal', 'dense', 'sparse'];
const meetNorm = features('norm', NORM_KINDS);

function readNorm(input, m) {
  const kind = NORM_KINDS[input.varint()];
  meetNorm(kind);
  if (kind !== 'sparse') return { kind, values: times({ identity: 0, diagonal: m, dense: m * m }[kind], input.f64) };
  const offsets = times(m + 1, input.u32);
  return { kind, offsets, indices: times(offsets[m], input.u32), values: times(offsets[m], input.f64) };
}

export function readSavedBasis(bytes) {
  return parse(bytes, (input) => {
    must(String.fromCharCode(...input.take(4)) === 'RBDB' && input.varint() === 1, 'a saved basis of version 1');
    const [width, rank, projection] = times(3, input.varint);
    const norm = readNorm(input, width);
    const vectors = times(rank, () => times(width, input.f64));
    const landmarks = times(rank, (k) => ({
      pivot: times(k + 1, input.f64),
      extreme: times(input.varint(), input.f64),
    }));
    const attachment = input.sized();
    must(input.u32() === crc32(bytes.subarray(0, -4)), "the saved basis's checksum");
    return { width, projection, norm, vectors, landmarks, attachment };
  });
}
