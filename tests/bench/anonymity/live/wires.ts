// The attacker's taps. They note sizes and times, and nothing of what passes.
import { connect } from 'node:net';
import { readHeader } from '#libs/net';
import { startTcpServer } from '#tests/support/sockets';

export const REQUEST_BYTES = 400;

/** In milliseconds, and the same in every process. */
export const now = () => Number(process.hrtime.bigint()) / 1e6;

export class Trace {
  up = [];
  down = [];

  note(direction, bytes) {
    this[direction].push([now(), bytes]);
  }

  /** Gives what was noted, with times counted from `start`, and forgets it. */
  take(start) {
    const from = (events) =>
      events.splice(0).flatMap(([at, bytes]) => (at < start ? [] : [[at - start, bytes]]));
    return { up: from(this.up), down: from(this.down) };
  }
}

/**
 * A tap on a user's link, which can also hold it up. Without a `port` to lead to, it is told one by
 * HTTP CONNECT, as Tor can do.
 */
export async function tapUser(cleanup, port = undefined, localAddress = undefined) {
  const trace = new Trace();
  let towards;
  const readTarget = (bytes) => {
    const [request, target] =
      /^CONNECT 127\.0\.0\.1:(\d+) [^]*?\r\n\r\n/.exec(bytes.toString('latin1')) ?? [];
    return request && { target: Number(target), rest: bytes.subarray(request.length) };
  };
  const tapPort = await startTcpServer(cleanup, async (near) => {
    const target = port ?? (await readHeader(near, readTarget).catch(() => undefined))?.target;
    if (target === undefined) return near.destroy();
    if (port === undefined) near.write('HTTP/1.0 200 OK\r\n\r\n');
    const far = connect({
      host: '127.0.0.1',
      port: target,
      localAddress,
      noDelay: true,
      allowHalfOpen: true,
    });
    towards = { up: far, down: near };
    for (const [from, to, direction] of [
      [near, far, 'up'],
      [far, near, 'down'],
    ]) {
      from
        .on('data', ({ length }) => trace.note(direction, length))
        .on('error', () => to.destroy())
        .pipe(to);
    }
  });
  return {
    trace,
    port: tapPort,
    hold(direction, ms) {
      const socket = towards[direction];
      socket.cork();
      setTimeout(() => socket.uncork(), ms);
    },
  };
}

/** A site, with a tap on all its connections. A request starts with the size that it asks for. */
export async function startSite(cleanup) {
  const trace = new Trace();
  const port = await startTcpServer(cleanup, (socket) => {
    socket.once('data', (request) => {
      const size = parseInt(String(request));
      trace.note('up', request.length);
      socket.resume().end(Buffer.alloc(size, 'x'));
      trace.note('down', size);
    });
  });
  return { trace, port };
}
