import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createSecureServer } from 'node:http2';
import { createServer } from 'node:tls';
import { promisify } from 'node:util';
import { Client, connectivityState, credentials } from '@grpc/grpc-js';
import { TestPki, writeIdentity } from '#tests/support/pki';
import { Cleanup, eventually } from '#tests/support/processes';
import { listenOnLoopback } from '#tests/support/sockets';
import { withBoundedHandshake } from './index';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

async function reach(create) {
  const files = writeIdentity(cleanup.folder(), 'server', new TestPki().leaf());
  const server = create({
    key: readFileSync(files.key),
    cert: readFileSync(files.cert),
    ALPNProtocols: ['h2'],
  });
  await listenOnLoopback(cleanup, server);
  const tls = withBoundedHandshake(credentials.createSsl(null, null, null, { rejectUnauthorized: false }));
  const options = { 'grpc.enable_http_proxy': 0, 'grpc.ssl_target_name_override': 'localhost' };
  const client = new Client(`127.0.0.1:${server.address().port}`, tls, options);
  cleanup.add(() => client.close());
  client.getChannel().getConnectivityState(true);
  const [socket] = await once(server, 'secureConnection');
  return { client, socket };
}

async function reachSilentPeer() {
  const peer = await reach(createServer);
  await once(
    peer.socket.on('error', () => {}),
    'data',
  );
  return peer;
}

test('a peer that is silent after TLS is dropped in time, and one that has spoken is kept', async () => {
  const speaking = await reach(createSecureServer);
  await promisify(speaking.client.waitForReady).call(speaking.client, Infinity);
  const { socket } = await reachSilentPeer();
  await new Promise((resolve) => socket.once('close', resolve));
  expect(speaking.socket.destroyed).toBe(false);
  expect(speaking.client.getChannel().getConnectivityState(false)).toBe(connectivityState.READY);
});

test('a peer that is silent after TLS is dropped with its channel', async () => {
  const { client, socket } = await reachSilentPeer();
  client.close();
  await eventually(() => socket.destroyed);
  expect(socket.destroyed).toBe(true);
});
