import { PNG } from 'pngjs';
import { DamagedChallengeError } from '#libs/forwarding';

const SIGNATURE_BYTES = 8;
/** A chunk's length, type and checksum. */
const CHUNK_FRAME_BYTES = 12;
const HEADER_BYTES = 13;
const MAX_SIDE = 1024;
const MAX_COLUMNS = 104;
const MAX_ROWS = 64;
/**
 * How much of a cell must lie deep inside a stroke. Thin lines would blur the coarse picture, and drop out.
 */
const INK_SHARE = 0.2;
const DARK = 200;
const BLOCKS = ' ▀▄█';
const BLACK_ON_WHITE = '\x1b[38;5;16;48;5;231m';
const RESET = '\x1b[0m';

/** Decodes an image that anyone may have made. */
export function decodePicture(image: Buffer): PNG {
  try {
    if (isModest(image)) return PNG.sync.read(image);
  } catch {
    // It is reported below.
  }
  throw new DamagedChallengeError();
}

/**
 * The decoder believes any size, takes the last of several headers, and inflates interlaced data unbounded.
 */
function isModest(image: Buffer): boolean {
  const headers: Buffer[] = [];
  for (let at = SIGNATURE_BYTES; at < image.length; at += CHUNK_FRAME_BYTES + image.readUInt32BE(at)) {
    if (image.toString('latin1', at + 4, at + 8) === 'IHDR') headers.push(image.subarray(at + 8));
  }
  return headers.every((header) => {
    const sides = [header.readUInt32BE(0), header.readUInt32BE(4)];
    return sides.every((side) => side >= 1 && side <= MAX_SIDE) && header[HEADER_BYTES - 1] === 0;
  });
}

/** Draws with half blocks, two square cells to a character. */
export function drawInTerminal(picture: PNG, columns: number, coloured: boolean): string {
  const { width, height, data } = picture;
  const scale = Math.max(2, width / Math.min(MAX_COLUMNS, columns), height / (2 * MAX_ROWS));
  const around = [-width, 0, width].flatMap((row) => [row - 1, row, row + 1]);
  const isDeep = (pixel: number): boolean =>
    around.every((step) => (data[4 * (pixel + step)] ?? DARK) < DARK);
  const isInk = (column: number, row: number): boolean => {
    let [ink, area] = [0, 0];
    for (let y = Math.round(row * scale); y < Math.min(height, Math.round((row + 1) * scale)); y++) {
      for (let x = Math.round(column * scale); x < Math.min(width, Math.round((column + 1) * scale)); x++) {
        if (isDeep(y * width + x)) ink++;
        area++;
      }
    }
    return ink > area * INK_SHARE;
  };
  const lines = Array.from({ length: Math.ceil(height / scale / 2) }, (_, line) =>
    Array.from({ length: Math.floor(width / scale) }, (_, column) =>
      BLOCKS.charAt(Number(isInk(column, 2 * line)) + 2 * Number(isInk(column, 2 * line + 1))),
    ).join(''),
  );
  return lines.map((line) => (coloured ? `${BLACK_ON_WHITE}${line}${RESET}` : line.trimEnd())).join('\n');
}
