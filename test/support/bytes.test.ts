import { expect, test } from 'vitest';
import { ByteWriter } from '../../src/support/bytes.js';

test('finished bytes outlast the reuse of their writer, however full it was', () => {
  const writer = new ByteWriter();
  const sizes = Array.from({ length: 1100 }, (_, size) => size);
  const finished = sizes.map((size) => {
    writer.length = 0;
    return writer.raw(new Uint8Array(size).fill(size)).finish();
  });
  expect(finished.filter((bytes, size) => bytes.length !== size || bytes.some((byte) => byte !== size % 256))).toEqual(
    [],
  );
});
