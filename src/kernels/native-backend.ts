// Loads the optional addon that scripts/build-native.mjs makes from ./native.
import { createRequire } from 'node:module';
import type { Backend } from './backend.js';
import type { View } from './view.js';

type Kernel = (...parameters: unknown[]) => void;
type InstructionSet = { name: string } & Record<'combine' | 'dots' | 'squares' | 'distances', Kernel>;

/** Plain arguments cross into C several times faster than the properties of an object. */
function fields(view: View): [Float64Array, number, number, number, number] {
  return [view.data, view.rows, view.columns, view.rowStride, view.columnStride];
}

function loadAddon(): InstructionSet[] {
  try {
    return createRequire(import.meta.url)(`../../build/kernels-${process.platform}-${process.arch}.node`);
  } catch {
    // It was never built, or was built for another system, or addons are disabled: all mean Wasm.
    return [];
  }
}

/** One back end for each instruction set that this processor has, best first. None without the addon. */
export function nativeBackends(): Backend[] {
  return loadAddon().map((kernels) => ({
    name: `native (${kernels.name})`,
    reaches: () => true,
    combine: (a, b, out, inOrder) => kernels.combine(...fields(a), ...fields(b), ...fields(out), inOrder),
    dots: (a, b, out) => kernels.dots(...fields(a), ...fields(b), ...fields(out)),
    squares: (a, scales, out) => kernels.squares(...fields(a), out, ...(scales ? [scales] : [])),
    distances: (x, a, b, scales, out) =>
      kernels.distances(...fields(x), ...fields(a), ...fields(b), out, ...(scales ? [scales] : [])),
  }));
}
