// One bare relay, for the benchmarks' ceiling: `relay.js NEXT_PORT TLS_IN TLS_OUT KEY CERT`. It prints its
// port.
const console = require('node:console');
const { readFileSync } = require('node:fs');
const net = require('node:net');
const process = require('node:process');
const tls = require('node:tls');

const [next, tlsIn, tlsOut, key, cert] = process.argv.slice(2);
const options = { allowHalfOpen: true, noDelay: true };
const secureContext = tls.createSecureContext();

function relay(incoming) {
  const target = {
    ...options,
    host: '127.0.0.1',
    port: Number(next),
    secureContext,
    rejectUnauthorized: false,
  };
  const outgoing = (tlsOut === 'true' ? tls : net).connect(target).setNoDelay();
  incoming.on('error', () => outgoing.destroy()).pipe(outgoing);
  outgoing.on('error', () => incoming.destroy()).pipe(incoming);
}

const server =
  tlsIn === 'true'
    ? tls.createServer({ ...options, key: readFileSync(key), cert: readFileSync(cert) }, relay)
    : net.createServer(options, relay);
server.listen(0, '127.0.0.1', () => console.log(server.address().port));
