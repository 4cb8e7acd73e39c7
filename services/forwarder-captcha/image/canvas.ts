import { PNG } from 'pngjs';
import type { Point } from './glyphs';

const { ceil, max, min, round, sqrt } = Math;

/** Few shades keep the PNG, and so the line that people paste, short. */
const SHADES = 3;
const WHITE = 255;
const GREY_SCALE = 0;
const NO_FILTER = 0;

/** Black ink on white paper. */
export class Canvas {
  private readonly ink: Float32Array;

  constructor(
    readonly width: number,
    readonly height: number,
  ) {
    this.ink = new Float32Array(width * height);
  }

  /** Sets a round pen down once. Its edge is soft. */
  dot([x, y]: Point, radius: number): void {
    const reach = radius + 0.5;
    const [left, right] = [max(0, ceil(x - reach)), min(this.width - 1, x + reach)];
    const [top, bottom] = [max(0, ceil(y - reach)), min(this.height - 1, y + reach)];
    for (let row = top; row <= bottom; row++) {
      for (let column = left; column <= right; column++) {
        const cover = min(1, reach - sqrt((column - x) ** 2 + (row - y) ** 2));
        const index = row * this.width + column;
        if (cover > (this.ink[index] ?? 1)) this.ink[index] = cover;
      }
    }
  }

  toPng(): Buffer {
    const { width, height, ink } = this;
    const data = Buffer.alloc(ink.length);
    for (let index = 0; index < ink.length; index++) {
      data[index] = WHITE * (1 - round((ink[index] ?? 0) * (SHADES - 1)) / (SHADES - 1));
    }
    return PNG.sync.write(Object.assign(new PNG(), { width, height, data }), {
      colorType: GREY_SCALE,
      inputColorType: GREY_SCALE,
      inputHasAlpha: false,
      filterType: NO_FILTER,
      deflateLevel: 6,
      deflateStrategy: 0,
    });
  }
}
