import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { issueLeaf, issueRoot } from '#libs/pki/issuing';
import { writeIdentity } from '#tests/support/pki';
import { Cleanup, eventually } from '#tests/support/processes';
import { startNats } from '#tests/support/servers';
import { listenOnLoopback } from '#tests/support/sockets';
import { connect } from './nats-socket';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

test.each([
  ['127.0.0.1', 'localhost'],
  ['localhost', '127.0.0.1'],
])('a certificate for %s does not pass for %s', async (host, other) => {
  const [root, folder] = [issueRoot({ commonName: 'root' }), cleanup.folder()];
  const { key, cert } = writeIdentity(
    folder,
    'server',
    issueLeaf(root, { commonName: 'nats', hosts: [host] }),
  );
  const tls = { ca: readFileSync(writeIdentity(folder, 'ca', root).cert, 'utf8') };
  const { port } = await startNats(cleanup, [`tls { key_file: "${key}", cert_file: "${cert}" }`]);
  const reach = (name) => connect({ servers: `${name}:${port}`, tls, reconnect: false, resolve: false });
  await (await reach(host)).close();
  await expect(reach(other)).rejects.toThrow('does not match');
});

test.each([
  ['before its greeting', ''],
  ['in the TLS handshake', 'INFO {"tls_required":true}\r\n'],
])('a server that falls silent %s costs no socket', async (_, greeting) => {
  const server = createServer((socket) =>
    socket
      .on('error', () => {})
      .resume()
      .write(greeting),
  );
  await listenOnLoopback(cleanup, server);
  const accepted = once(server, 'connection');
  const servers = `127.0.0.1:${server.address().port}`;
  await expect(connect({ servers, timeout: 300, reconnect: false })).rejects.toThrow('TIMEOUT');
  const [socket] = await accepted;
  await eventually(() => socket.destroyed);
});

test('a frozen server is given up though writes wait for it', async () => {
  const nats = await startNats(cleanup);
  const connection = await connect({ servers: nats.url, reconnect: false, pingInterval: 300, maxPingOut: 2 });
  nats.pause();
  for (let count = 0; count < 32; count++) connection.publish('news', Buffer.alloc(1_000_000));
  expect((await connection.closed()).message).toContain('no pings');
});
