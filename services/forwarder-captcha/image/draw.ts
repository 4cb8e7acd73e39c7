// Each character is turned, slanted and scaled by itself, then the whole sheet is bent, and thin lines cross
// it. The lines are much thinner than the characters, so that a person never takes one for part of a
// character.
import { Canvas } from './canvas';
import { GLYPHS, type Point, type Stroke } from './glyphs';

/** Short rows stay readable on a phone, and in a terminal of 80 columns. */
const ROW_CHARACTERS = 6;
/** Lengths are in pixels. */
const CELL = { width: 46, height: 68 };
const GLYPH = { width: 29, height: 40 };
const MARGIN = { x: 16, y: 8 };
const GLYPH_PEN_RADIUS = 2.4;
const LINE_PEN_RADIUS = 0.65;
const LINES_PER_ROW = 2;
const SPECKS_PER_CHARACTER = 4;
const MAX_TURN_RADIANS = 0.26;
const MAX_SLANT = 0.16;
const PEN_STEP = 0.8;

type Between = (least: number, most: number) => number;
type Transform = (point: Point) => Point;

/** Draws a captcha's text as a PNG. `random` gives numbers from 0 to 1, and shapes only the distortion. */
export function drawCaptcha(text: string, random: () => number = Math.random): Buffer {
  const between: Between = (least, most) => least + (most - least) * random();
  const rows = Math.ceil(text.length / ROW_CHARACTERS);
  const columns = Math.ceil(text.length / rows);
  const canvas = new Canvas(columns * CELL.width + 2 * MARGIN.x, rows * CELL.height + 2 * MARGIN.y);
  const bend = bending(between);
  const rowCentre = (row: number): number => MARGIN.y + (row + 0.5) * CELL.height;

  Array.from(text).forEach((character, index) => {
    const glyph = GLYPHS[character];
    if (glyph === undefined) throw new RangeError('the text holds a character that has no glyph');
    const centre: Point = [
      MARGIN.x + ((index % columns) + 0.5) * CELL.width,
      rowCentre(Math.floor(index / columns)),
    ];
    const place = placing(centre, between);
    const radius = GLYPH_PEN_RADIUS * between(0.9, 1.12);
    for (const stroke of glyph) trace(stroke.map(place), (point) => canvas.dot(bend(point), radius));
  });

  for (let line = 0; line < rows * LINES_PER_ROW; line++) {
    const height = wave(between(10, 20), between(110, 260), between);
    const middle = rowCentre(line % rows) + between(-10, 10);
    for (let x = 0; x < canvas.width; x += PEN_STEP / 2) canvas.dot([x, middle + height(x)], LINE_PEN_RADIUS);
  }
  for (let speck = 0; speck < text.length * SPECKS_PER_CHARACTER; speck++) {
    canvas.dot([between(0, canvas.width), between(0, canvas.height)], between(0.6, 1.2));
  }
  return canvas.toPng();
}

function placing([centreX, centreY]: Point, between: Between): Transform {
  const [width, height] = [GLYPH.width * between(0.88, 1.05), GLYPH.height * between(0.88, 1.1)];
  const [shiftX, shiftY] = [between(-2, 2), between(-4, 4)];
  const slant = between(-MAX_SLANT, MAX_SLANT);
  const turn = between(-MAX_TURN_RADIANS, MAX_TURN_RADIANS);
  const [cos, sin] = [Math.cos(turn), Math.sin(turn)];
  return ([unitX, unitY]) => {
    const y = (unitY - 0.5) * height;
    const x = (unitX - 0.5) * width + slant * y;
    return [centreX + shiftX + x * cos - y * sin, centreY + shiftY + x * sin + y * cos];
  };
}

function bending(between: Between): Transform {
  const sideways = wave(between(1.5, 2.5), between(45, 70), between);
  const upwards = wave(between(3, 5), between(100, 170), between);
  return ([x, y]) => [x + sideways(y), y + upwards(x)];
}

function wave(amplitude: number, length: number, between: Between): (position: number) => number {
  const phase = between(0, 2 * Math.PI);
  return (position) => amplitude * Math.sin(phase + (2 * Math.PI * position) / length);
}

/** Visits points along a stroke, so close together that their dots make a line. */
function trace(stroke: Stroke, visit: (point: Point) => void): void {
  stroke.forEach(([toX, toY], index) => {
    const [fromX, fromY] = stroke[index - 1] ?? [toX, toY];
    const steps = Math.max(1, Math.ceil(Math.hypot(toX - fromX, toY - fromY) / PEN_STEP));
    for (let step = 1; step <= steps; step++) {
      visit([fromX + ((toX - fromX) * step) / steps, fromY + ((toY - fromY) * step) / steps]);
    }
  });
}
