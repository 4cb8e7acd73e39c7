// Preloaded into a process, this writes every connection, datagram socket and name look-up to standard error.
const channels = require('node:diagnostics_channel');
const dns = require('node:dns');
const { writeSync } = require('node:fs');
const { isIP, Socket } = require('node:net');

const record = (contact) => writeSync(2, `${JSON.stringify({ contact })}\n`);

function observe(owner, name, describe) {
  const original = owner[name];
  owner[name] = function (...args) {
    const contact = describe(...args);
    if (contact !== undefined) record(contact);
    return original.apply(this, args);
  };
}

observe(Socket.prototype, 'connect', (first, second) => {
  const options = Array.isArray(first) ? first[0] : first;
  return typeof options === 'object'
    ? `${options.path ?? options.host}:${options.port}`
    : `${second}:${first}`;
});
for (const owner of [dns, dns.promises, dns.Resolver.prototype, dns.promises.Resolver.prototype]) {
  for (const name of Object.keys(owner).filter((key) => /^(lookup|resolve|reverse)/.test(key))) {
    observe(owner, name, (host) => (isIP(host) === 0 ? `dns ${host}` : undefined));
  }
}
channels.subscribe('udp.socket', () => record('udp'));
