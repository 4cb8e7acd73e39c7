import { PathWindow } from './path-window';

const QUEUE_MS = 20;

/** A sender of 500 cells a millisecond, and a path that carries `perMs`. Gives the last second's figures. */
function simulate({ perMs, roundTripAt, forMs = 10_000, echoesUntil = Infinity }) {
  const window = new PathWindow(QUEUE_MS);
  const echoes = [];
  const last = { cells: 0, longestQueueMs: 0 };
  for (let now = 0, freeAt = 0; now < forMs; now++) {
    while (echoes[0]?.at <= now) window.noteEcho(echoes.shift().probe, now);
    window.expire(now);
    // Links take no more when their buffers are full.
    const cells = (freeAt - now) * perMs > 4000 ? 0 : Math.max(0, Math.min(500, window.room(0, 0)));
    freeAt = Math.max(freeAt, now) + cells / perMs;
    window.room(cells, 0);
    const probe = window.noteSent(cells, now);
    if (probe !== undefined && now < echoesUntil) echoes.push({ probe, at: freeAt + roundTripAt(now) });
    if (now < forMs - 1000) continue;
    last.cells += cells;
    last.longestQueueMs = Math.max(last.longestQueueMs, freeAt - now);
  }
  return { usedShare: last.cells / (1000 * perMs), longestQueueMs: last.longestQueueMs };
}

test.each([
  [50, 1],
  [10, 1],
  [50, 50],
  [5, 200],
])('a path of %d cells a millisecond and %d ms is filled, with a short queue', (perMs, roundTripMs) => {
  const { usedShare, longestQueueMs } = simulate({ perMs, roundTripAt: () => roundTripMs });
  expect(usedShare).toBeGreaterThan(0.9);
  expect(longestQueueMs).toBeLessThan(2.5 * QUEUE_MS + roundTripMs / 2);
});

test('a path that has become longer is filled again', () => {
  const roundTripAt = (now) => (now < 2000 ? 1 : 100);
  expect(simulate({ perMs: 20, roundTripAt, forMs: 30_000 }).usedShare).toBeGreaterThan(0.9);
});

test.each([0, 2000])('nothing is held back for good if echoes stop after %d ms', (echoesUntil) => {
  expect(simulate({ perMs: 50, roundTripAt: () => 1, echoesUntil }).usedShare).toBeGreaterThan(0.9);
});

test('an echo of no probe sets no limit', () => {
  const window = new PathWindow(QUEUE_MS);
  window.noteEcho(1, 0);
  expect(window.room(0, 0)).toBe(Infinity);
});
