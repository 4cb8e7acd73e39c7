import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from '#services/client/library';
import { TestPki, writeIdentity } from './pki';
import { eventually, freePort, runCli, startService } from './processes';

export const LOOPBACK_EXIT = ['--exit-private-ranges', '127.0.0.0/8,::1'];

/**
 * Real mixes, each a process. `args` go to every mix and `argsFor` to one. `route(from, to, address)` may put
 * something of the test's own on the way from one mix to another.
 */
export async function prepareCascade(cleanup, options = {} as Record<string, never>) {
  const { length = 3, name = 'Test', args = [], argsFor = {}, pki = new TestPki(), route, ...rest } = options;
  const { exitArgs = LOOPBACK_EXIT, env } = rest;
  const folder = cleanup.folder();
  const positions = Array.from({ length }, (_, index) => index + 1);
  const identities = positions.map(() => pki.leaf('mix'));
  const links = [];
  while (links.length < length) links.push(`127.0.0.1:${await freePort()}`);
  const entry = `127.0.0.1:${await freePort()}`;
  const trust = pki.writeTrust(join(folder, 'trust'));
  const descriptor = join(folder, 'cascade.json');
  const adminSocket = (position) => join(folder, `mix-${position}.sock`);
  const routes = new Map();

  const neighbour = async (side, from, to) => {
    if (to < 1 || to > length) return [];
    const key = `${from}>${to}`;
    if (!routes.has(key))
      routes.set(key, (await route?.(from, to, links[to - 1], identities)) ?? links[to - 1]);
    const operatorKey = identities[to - 1].certificates[1].keyFingerprint.toString('hex');
    return [`--${side}`, routes.get(key), `--${side}-pin`, operatorKey];
  };

  const cascade = {
    ...{ pki, folder, identities, links, entry, trust, descriptor, adminSocket, length },
    mixes: [],

    async startMix(position, identity = identities[position - 1]) {
      const { key, cert } = writeIdentity(folder, `mix-${position}`, identity);
      const flags = [
        ...['mix', '--cascade-name', name, '--position', `${position}`, '--mixes', `${length}`],
        ...['--key', key, '--cert', cert, '--trust', trust, '--link-listen', links[position - 1]],
        ...['--health-listen', '0', '--admin-socket', adminSocket(position)],
        ...(await neighbour('previous', position, position - 1)),
        ...(await neighbour('next', position, position + 1)),
        ...(position === 1 ? ['--entry-listen', entry, '--descriptor-out', descriptor] : []),
        ...(position === length ? exitArgs : []),
        ...args,
        ...(argsFor[position] ?? []),
      ];
      return (cascade.mixes[position - 1] = await startService(cleanup, flags, { env }));
    },

    async start() {
      await Promise.all(positions.map((position) => cascade.startMix(position)));
      await cascade.whole();
      return cascade;
    },

    whole: () =>
      eventually(async () => existsSync(descriptor) && (await readiness(cascade.mixes[0])) === 'ready'),

    ctl: (position, ...words) => runCli(['ctl', ...words, '--admin-socket', adminSocket(position)]),

    /** A client process, which is connected when this returns. */
    async startClient(extra = [], { wait = true } = {}) {
      const flags = ['client', '--descriptor', descriptor, '--trust', trust, '--proxy-port', '0'];
      const client = await startService(cleanup, [...flags, '--health-listen', '0', ...extra], { env });
      if (wait) await eventually(async () => (await readiness(client)) === 'ready');
      return Object.assign(client, { port: Number(client.listening.proxy.split(':').at(-1)) });
    },

    /** A client in this process. */
    async connect(extra = {}) {
      const client = await connect({ descriptor, trust, ...extra });
      cleanup.add(() => client.close());
      return client;
    },
  };
  return cascade;
}

export async function startCascade(cleanup, options = {}) {
  return (await prepareCascade(cleanup, options)).start();
}

export async function readiness(service) {
  return (await (await fetch(`http://${service.listening.health}/readyz`)).text()).trim();
}

/** The sum of the series whose name, with labels, starts as given. */
export async function metric(service, series) {
  const text = await (await fetch(`http://${service.listening.health}/metrics`)).text();
  const lines = text
    .split('\n')
    .filter((line) => line.startsWith(series) && /[ {,}]/.test(line[series.length]));
  return lines.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}

export const residentMiB = async (service) =>
  (await metric(service, 'process_resident_memory_bytes')) / 2 ** 20;
