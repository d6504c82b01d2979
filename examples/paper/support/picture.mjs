// PNG pictures made of equal square panels.
import { PNG } from 'pngjs';

const GAP = 8;

/** `panels` is an array of rows of panels. A panel gives [red, green, blue], from 0 to 255, for a pixel (down, across). */
export function mosaic(side, panels) {
  const extent = (count) => count * (side + GAP) - GAP;
  const png = new PNG({ width: extent(panels[0].length), height: extent(panels.length) });
  const pixels = new Uint8ClampedArray(png.data.buffer, png.data.byteOffset, png.data.length).fill(255);
  for (let y = 0; y < png.height; y++) {
    for (let x = 0; x < png.width; x++) {
      const [down, across] = [y % (side + GAP), x % (side + GAP)];
      const panel = panels[Math.floor(y / (side + GAP))][Math.floor(x / (side + GAP))];
      if (down < side && across < side) pixels.set(panel(down, across), 4 * (y * png.width + x));
    }
  }
  return PNG.sync.write(png, { colorType: 2 });
}

/** A panel of a matrix, a row to each x, from blue at `-limit` through white to red at `limit`. */
export function heatMap(side, { data, rows, columns }, limit) {
  return (down, across) => {
    const [i, j] = [Math.floor((across * rows) / side), Math.floor(((side - 1 - down) * columns) / side)];
    const share = data[i * columns + j] / limit;
    return (share < 0 ? [33, 102, 172] : [178, 24, 43]).map((full) => 255 + (full - 255) * Math.abs(share));
  };
}
