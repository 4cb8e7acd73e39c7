import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { Registry } from 'prom-client';
import { ExitPolicy } from '#gen/mixcascade/directory/v1/statement';
import { Change } from '#gen/mixcascade/infoservice/v1/infoservice';
import { signStatement, verifyCascade } from '#libs/descriptor';
import { InfoServiceConnection } from '#libs/infoservice-client';
import { signAnnouncement } from '#libs/infoservice-client/announcement';
import { formatAddress, parseAddress } from '#libs/net';
import { flagName, readSettings } from '#libs/settings';
import { silentLogger } from '#libs/telemetry';
import { startInfoService } from '#services/infoservice/infoservice';
import { infoServiceSettings } from '#services/infoservice/settings';
import { TestPki, writeIdentity } from './pki';
import { eventually, freePort, startService } from './processes';

export const idOf = (identity) => identity.certificates[0].keyFingerprint.toString('hex');

/** Signs the statements of a cascade of these mixes. */
export function descriptorOf(mixes, { name = 'Test', strategy = 'timed', lifetimeMs = 86_400_000 } = {}) {
  const keyAt = (index) => mixes[index]?.certificates[0].keyFingerprint ?? Buffer.alloc(0);
  const statements = mixes.map((mix, index) =>
    signStatement(mix, {
      cascadeName: name,
      position: index + 1,
      length: mixes.length,
      strategy: { name: strategy, parameters: {} },
      previousKeyFingerprint: keyAt(index - 1),
      nextKeyFingerprint: keyAt(index + 1),
      entryAddresses: index === 0 ? ['127.0.0.1:1'] : [],
      exitPolicy: index === mixes.length - 1 ? ExitPolicy.create({ denyPorts: ['25'] }) : undefined,
      version: 1,
      expiresAtMs: Date.now() + lifetimeMs,
    }),
  );
  return { statements };
}

export function cascadeOf(pki, mixes, options = {}) {
  return verifyCascade(descriptorOf(mixes, options), pki.store(), Date.now());
}

let lastIssuedAtMs = 0;

/** An AnnounceRequest. A `lifetimeMs` of 0 withdraws. */
export function announcementOf(identity, subject, { issuedAtMs = undefined, lifetimeMs = 240_000 } = {}) {
  issuedAtMs ??= lastIssuedAtMs = Math.max(lastIssuedAtMs + 1, Date.now());
  const expiresAtMs = lifetimeMs === 0 ? 0 : issuedAtMs + lifetimeMs;
  return { announcement: signAnnouncement(identity, subject, { issuedAtMs, expiresAtMs }), relay: undefined };
}

/** The smallest entry that a mix can announce. */
export function exitOf(identity, options = {}) {
  return announcementOf(identity, { exitAddresses: { addresses: ['192.0.2.1'] } }, options);
}

/** A PKI and a cert-validation service, from which InfoServices are started. */
export class DirectoryWorld {
  pki = new TestPki();
  identity = this.pki.leaf('infoservice');
  trust = { current: this.pki.store() };
  folder;
  trustFolder;
  certValidation;
  private count = 0;

  static async start(cleanup) {
    const world = new DirectoryWorld();
    world.folder = cleanup.folder();
    world.trustFolder = world.pki.writeTrust(join(world.folder, 'trust'));
    world.certValidation = await world.startCertValidation(cleanup, await freePort());
    return world;
  }

  async startCertValidation(cleanup, port) {
    const args = ['cert-validation', '--trust', this.trustFolder, '--grpc-listen', String(port)];
    return Object.assign(await startService(cleanup, args), { address: `127.0.0.1:${port}`, port });
  }

  mixes(count = 3) {
    return Array.from({ length: count }, () => this.pki.leaf('mix'));
  }

  /** Starts an InfoService in this process. */
  async infoService(cleanup, flags = {}, { identity = this.identity, wait = true } = {}) {
    const metrics = new Registry();
    const all = this.flags(flags, identity);
    const service = await startInfoService(readSettings(infoServiceSettings, all), {
      log: silentLogger(),
      metrics,
    });
    let stopped;
    const stop = () => (stopped ??= service.stop());
    cleanup.add(stop);
    const access = await this.access(
      cleanup,
      service.addresses.grpc,
      formatAddress(service.addresses.web),
      wait,
    );
    return { ...access, service, stop, metrics, flags: all };
  }

  /** Starts an InfoService as a process of its own. */
  async infoServiceProcess(cleanup, flags = {}) {
    const all = Object.entries(this.flags({ healthListen: '0', ...flags }, this.identity));
    const running = await startService(cleanup, [
      'infoservice',
      ...all.flatMap(([key, value]) => [flagName(key), value]),
    ]);
    const { grpc, web } = running.listening;
    return { ...(await this.access(cleanup, parseAddress(grpc), web, true)), running };
  }

  connect(cleanup, address) {
    const connection = new InfoServiceConnection(address, this.trust);
    cleanup.add(() => connection.close());
    return connection;
  }

  private flags(flags, identity) {
    const files = writeIdentity(this.folder, `infoservice-${++this.count}`, identity);
    const listeners = { grpcListen: '0', webListen: '0' };
    return {
      ...files,
      ...listeners,
      certValidation: this.certValidation.address,
      trust: this.trustFolder,
      ...flags,
    };
  }

  private async access(cleanup, address, webAddress, wait) {
    const web = `http://${webAddress}`;
    const json = async (route) => (await fetch(`${web}/v1/${route}`)).json();
    if (wait) await eventually(async () => (await json('infoservices')).infoservices.length > 0);
    const connection = this.connect(cleanup, address);
    /** The version of each live entry, by id. */
    const versions = async (kind = 'exit-addresses') =>
      Object.fromEntries((await connection.list(kind)).map(({ id, version }) => [id, version]));
    return { address, web, json, connection, versions };
  }
}

/** Collects a watch's changes as `CHANGE id version`, once its snapshot has come. */
export async function watchOf(connection, kind = 'exit-addresses', resumeToken = '') {
  const watch = { snapshot: undefined, changes: [], token: resumeToken, error: undefined };
  const stream = connection.watch(kind, resumeToken);
  stream.on('error', (error) => (watch.error = error));
  stream.on('data', ({ change, entries, resumeToken: token }) => {
    if (change === Change.SNAPSHOT)
      watch.snapshot = [...(watch.snapshot ?? []), ...entries.map(({ id }) => id)];
    else watch.changes.push(`${Change[change]} ${entries[0].id} ${entries[0].version}`);
    watch.token = token;
  });
  await eventually(() => watch.token !== '');
  return Object.assign(watch, { stream });
}

/** Relays connections to whatever `pick` gives. While it gives nothing they are cut off. */
export async function startRelay(cleanup, pick) {
  const sockets = new Set();
  const server = createServer({ noDelay: true }, (near) => {
    const target = pick();
    if (target === undefined) return near.destroy();
    const far = connect({ ...target, noDelay: true });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from.on('error', () => to.destroy()).on('close', () => sockets.delete(from));
      from.pipe(to);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cut = () => sockets.forEach((socket) => socket.destroy());
  cleanup.add(() => (server.close(), cut()));
  const address = { host: '127.0.0.1', port: server.address().port };
  return { address, text: formatAddress(address), cut };
}

/** Runs `work` on each item, a few at a time. */
export async function inParallel(items, width, work) {
  const queue = items.entries();
  const results = [];
  const worker = async () => {
    for (const [index, item] of queue) results[index] = await work(item, index);
  };
  await Promise.all(Array.from({ length: width }, worker));
  return results;
}
