// Compares how much passes when. A trace is `{ up, down }`, each a list of `[ms, bytes]`.
import { addUp } from './pairing';

const BIN_WIDTHS_MS = [5, 20, 50, 150, 400, 1000];
const MAX_LAG_MS = 600;

/** Volume by bin, centred and scaled to length 1, so that a dot product is a correlation. */
export function series(events, widthMs, lagMs, durationMs) {
  const bins = new Float64Array(Math.floor(durationMs / widthMs));
  for (const [at, bytes] of events) {
    const bin = Math.floor((at + lagMs) / widthMs);
    if (bin >= 0 && bin < bins.length) bins[bin] += bytes;
  }
  const mean = bins.reduce((sum, value) => sum + value) / bins.length;
  const length = Math.sqrt(bins.reduce((sum, value) => sum + (value - mean) ** 2, 0));
  return bins.map((value) => (length < 1e-6 ? 0 : (value - mean) / length));
}

export function dot(a, b) {
  let sum = 0;
  for (let index = 0; index < a.length; index++) sum += a[index] * b[index];
  return sum;
}

/** The correlations at the lag at which each destination's best user stands out most. */
function correlations(users, destinations, direction, widthMs, durationMs) {
  const userSeries = users.map((trace) => series(trace[direction], widthMs, 0, durationMs));
  let best = { contrast: -Infinity, matrix: [] };
  for (let lagMs = 0; lagMs <= MAX_LAG_MS; lagMs += Math.min(widthMs, 50)) {
    const matrix = destinations.map((trace) => {
      const shifted = series(trace[direction], widthMs, direction === 'down' ? lagMs : -lagMs, durationMs);
      return userSeries.map((user) => dot(user, shifted));
    });
    const contrast = matrix.reduce(
      (sum, row) => sum + Math.max(...row) - row.reduce((a, b) => a + b) / row.length,
      0,
    );
    if (contrast > best.contrast) best = { contrast, matrix };
  }
  return best.matrix;
}

export function volumeScores(users, destinations, durationMs) {
  return addUp(
    ['up', 'down'].flatMap((direction) =>
      BIN_WIDTHS_MS.map((widthMs) => correlations(users, destinations, direction, widthMs, durationMs)),
    ),
  );
}
