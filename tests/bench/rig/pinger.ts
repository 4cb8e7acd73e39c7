import { once } from 'node:events';
import { Worker } from 'node:worker_threads';

const PINGER = `
  const { parentPort, workerData: proxyPort } = require('node:worker_threads');
  const net = require('node:net');
  let [times, sentAt] = [[], 0];
  parentPort.on('message', () => parentPort.postMessage(times.splice(0)));
  const echo = net.createServer({ noDelay: true }, (socket) => socket.pipe(socket)).listen(0, '127.0.0.1', () => {
    const socket = net.connect({ host: '127.0.0.1', port: proxyPort, noDelay: true });
    socket.write('CONNECT 127.0.0.1:' + echo.address().port + ' HTTP/1.1\\r\\n\\r\\n');
    socket.on('data', () => {
      if (sentAt > 0) times.push(performance.now() - sentAt);
      setTimeout(() => socket.write('.', () => (sentAt = performance.now())), 10 + 50 * Math.random());
    });
  });`;

/** Times echoes on an open stream, in a thread that nothing else keeps busy. `echoes` gives the new times. */
export function startPinger(proxyPort) {
  const pinger = new Worker(PINGER, { eval: true, workerData: proxyPort });
  return {
    async echoes() {
      pinger.postMessage('');
      return (await once(pinger, 'message'))[0];
    },
    stop: () => pinger.terminate(),
  };
}
