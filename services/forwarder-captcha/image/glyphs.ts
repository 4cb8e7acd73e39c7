// A font of pen strokes. A glyph fills a box from 0 to 1 in both directions, with y pointing down.

export type Point = readonly [x: number, y: number];
export type Stroke = readonly Point[];

const ARC_STEPS = 16;

/** Part of an ellipse. Angles are in degrees, from the right and clockwise. */
function arc([x, y]: Point, [radiusX, radiusY]: Point, from: number, to: number): Point[] {
  return Array.from({ length: ARC_STEPS + 1 }, (_, step) => {
    const angle = ((from + ((to - from) * step) / ARC_STEPS) * Math.PI) / 180;
    return [x + radiusX * Math.cos(angle), y + radiusY * Math.sin(angle)];
  });
}

/** Straight lines through points that are written as "x,y x,y". */
function through(points: string): Point[] {
  return points.split(' ').map((point) => point.split(',').map(Number) as [number, number]);
}

export const GLYPHS: Readonly<Partial<Record<string, readonly Stroke[]>>> = {
  '2': [[...arc([0.5, 0.27], [0.42, 0.27], 185, 400), ...through('0.05,1 0.95,1')]],
  '3': [arc([0.48, 0.24], [0.4, 0.24], 205, 450), arc([0.48, 0.74], [0.45, 0.26], 270, 515)],
  '6': [arc([0.72, 0.68], [0.66, 0.68], 278, 180), arc([0.5, 0.7], [0.44, 0.3], 0, 360)],
  A: [through('0,1 0.5,0 1,1'), through('0.17,0.68 0.83,0.68')],
  C: [arc([0.55, 0.5], [0.53, 0.5], 48, 312)],
  E: [through('0.9,0 0.1,0 0.1,1 0.9,1'), through('0.1,0.5 0.75,0.5')],
  H: [through('0.05,0 0.05,1'), through('0.95,0 0.95,1'), through('0.05,0.5 0.95,0.5')],
  J: [[...through('0.35,0 0.85,0'), ...arc([0.45, 0.72], [0.4, 0.28], 0, 175)]],
  K: [through('0.08,0 0.08,1'), through('0.9,0 0.08,0.6'), through('0.36,0.42 0.95,1')],
  L: [through('0.15,0 0.15,1 0.9,1')],
  M: [through('-0.06,1 -0.02,0 0.5,0.7 1.02,0 1.06,1')],
  P: [[...through('0.1,1 0.1,0'), ...arc([0.52, 0.28], [0.4, 0.28], 270, 450), ...through('0.1,0.56')]],
  S: [[...arc([0.5, 0.25], [0.41, 0.25], 335, 100), ...arc([0.5, 0.75], [0.44, 0.25], 280, 520)]],
  T: [through('0,0 1,0'), through('0.5,0 0.5,1')],
  W: [through('-0.12,0 0.18,1 0.5,0.3 0.82,1 1.12,0')],
  Y: [through('0,0 0.5,0.52 1,0'), through('0.5,0.52 0.5,1')],
};
