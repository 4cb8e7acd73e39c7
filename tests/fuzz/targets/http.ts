import assert from 'node:assert/strict';
import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createHttpProxy } from '#services/client/proxy/http';
import { concat, type Target } from '../target';

/** Stands in for a socket, and keeps what is written to it. */
function fakeSocket() {
  const written: Buffer[] = [];
  const socket = new Duplex({
    read() {},
    write(chunk, _encoding, done) {
      written.push(chunk);
      done();
    },
  });
  socket.on('error', () => {});
  return Object.assign(socket, { written, setTimeout: () => socket });
}

export const targets: Record<string, Target> = {
  'http-proxy': {
    seeds: () => [
      'CONNECT [2001:db8::1]:443 HTTP/1.1\r\n\r\nhello',
      'GET http://u:p@example.org:81/a?b HTTP/1.1\r\nProxy-Authorization: x\r\nConnection: a\r\nA: b\r\n\r\n',
      'POST http://example.org HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n',
    ],
    refusals: [],
    async run(data) {
      const opened = [];
      const open = async (target) => {
        opened.push({ target, stream: fakeSocket() });
        return opened.at(-1).stream;
      };
      const browser = fakeSocket();
      let isTunnel = false;
      createHttpProxy(open, () => {})
        .on('connect', () => (isTunnel = true))
        .emit('connection', browser);
      browser.push(data);
      await nextTurn();
      await nextTurn();
      browser.destroy();
      for (const { target, stream } of opened) {
        assert.ok(target.host !== '' && target.port >= 0 && target.port <= 65_535);
        const [head] = concat(...stream.written)
          .toString('latin1')
          .split('\r\n\r\n');
        if (isTunnel || head === '') continue;
        assert.doesNotMatch(head, /\r\nproxy-(authorization|connection):/i);
        assert.equal(head.match(/\r\nhost:/gi).length, 1);
      }
      return opened.length > 0;
    },
  },
};
