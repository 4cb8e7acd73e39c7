// The origin, and the loads that are put on it. A request is one letter: D to download, U to upload, S for a
// page.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { readExactly, startTcpServer } from '#tests/support/sockets';

const CHUNK = Buffer.alloc(256 * 1024, 'x');
const PAGE = CHUNK.subarray(0, 1000);
/** Lets windows grow before anything is counted. */
const WARM_UP_MS = 1000;
/** More than any path here holds. Tor's client reads an upload faster than it sends it, until it stalls. */
const MAX_UPLOAD_LEAD_BYTES = 16 * 2 ** 20;

export function pour(socket) {
  const fill = () => {
    while (!socket.destroyed && socket.write(CHUNK));
  };
  socket.on('drain', fill);
  fill();
}

/** Writes to the sockets in turn, and stays a bounded way ahead of the origin. */
function upload(origin, sockets) {
  const ready = new Set<Socket>(sockets);
  let written = origin.uploaded;
  origin.onUploaded = () => {
    for (const socket of ready) {
      if (written - origin.uploaded >= MAX_UPLOAD_LEAD_BYTES) return;
      ready.delete(socket);
      written += CHUNK.length;
      socket.write(CHUNK, (error) => error || (ready.add(socket) && origin.onUploaded()));
    }
  };
  origin.onUploaded();
}

export async function startOrigin(cleanup, host = '127.0.0.1') {
  const origin = { port: 0, uploaded: 0, onUploaded: () => {}, sockets: new Set<Socket>() };
  const count = ({ length }) => {
    origin.uploaded += length;
    origin.onUploaded();
  };
  origin.port = await startTcpServer(
    cleanup,
    (socket) => {
      origin.sockets.add(socket.once('close', () => origin.sockets.delete(socket)));
      socket.once('end', () => socket.destroy());
      socket.once('data', (request) => {
        const letter = request.toString('latin1', 0, 1);
        if (letter === 'D') pour(socket);
        else if (letter === 'U') socket.on('data', count);
        else socket.end(PAGE);
      });
    },
    host,
  );
  return origin;
}

/** Starts endless transfers. `bytes` counts what has arrived at the far end. */
export async function startBulk(origin, user, direction, streams, warmUpMs = WARM_UP_MS) {
  const sockets = await Promise.all(Array.from({ length: streams }, () => user.connect()));
  for (const socket of sockets) socket.resume().write(direction === 'down' ? 'D' : 'U');
  if (direction === 'up') upload(origin, sockets);
  await sleep(warmUpMs);
  return {
    bytes: () =>
      direction === 'up' ? origin.uploaded : sockets.reduce((sum, { bytesRead }) => sum + bytesRead, 0),
    async stop() {
      if (sockets.some(({ destroyed, readableEnded }) => destroyed || readableEnded))
        throw new Error('a transfer broke off');
      for (const socket of [...sockets, ...origin.sockets]) socket.resetAndDestroy();
      await sleep(500);
    },
  };
}

export async function measureBulk(
  origin,
  user,
  { direction, streams, pids = [], forMs = 3000, warmUpMs = undefined },
) {
  const bulk = await startBulk(origin, user, direction, streams, warmUpMs);
  const read = () => ({ at: performance.now(), megabytes: bulk.bytes() / 1e6, cpu: cpuMs(pids) });
  const [before, after] = [read(), await sleep(forMs).then(read)];
  await bulk.stop();
  const megabytes = after.megabytes - before.megabytes;
  if (megabytes === 0) throw new Error(`nothing moved ${direction} on ${streams} streams`);
  return {
    rate: (megabytes * 1000) / (after.at - before.at),
    cpuMsPerMegabyte: (after.cpu - before.cpu) / megabytes,
  };
}

/** A page of 1,000 bytes on a new connection, in milliseconds. */
export async function fetchPage(user) {
  const startedAt = performance.now();
  const socket = await user.connect();
  socket.write('S');
  await readExactly(socket, PAGE.length);
  const took = performance.now() - startedAt;
  once(socket.resume().end(), 'close').catch(() => {});
  return took;
}

export async function measureLatencies(user, count, gapMs) {
  const times = [];
  while (times.length < count) times.push(await sleep(gapMs).then(() => fetchPage(user)));
  return times;
}

export async function measureConnectionRate(user, forMs = 3000, atOnce = 100) {
  const startedAt = performance.now();
  let done = 0;
  const work = async () => {
    for (; performance.now() - startedAt < forMs; done++) await fetchPage(user);
  };
  await Promise.all(Array.from({ length: atOnce }, work));
  return (done * 1000) / (performance.now() - startedAt);
}

/** User and system time of all threads. Linux counts it in hundredths of a second. */
export function cpuMs(pids) {
  const fields = (pid) => readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ');
  return pids.map(fields).reduce((sum, field) => sum + 10 * (Number(field[11]) + Number(field[12])), 0);
}

export function peakMiB(pid) {
  return Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;
}
