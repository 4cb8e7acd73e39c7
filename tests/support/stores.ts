import { openBus } from '#libs/bus';
import { openStore, storeSettings } from '#libs/database';
import { readSettings } from '#libs/settings';
import { silentLogger } from '#libs/telemetry';
import { eventually } from './processes';

export const notes = {
  name: 'notes',
  maxLifetimeMs: 600_000,
  maxEntries: 20_000,
  encode: (note) => Buffer.from(JSON.stringify(note)),
  decode: (bytes) => JSON.parse(bytes.toString()),
};

export function note(id, version = 1, fields = {}) {
  return { id, version, updatedAtMs: 1, expiresAtMs: Date.now() + 500_000, ...fields };
}

/** Opens a store with one database as a service would, from flags. */
export async function openReplica(cleanup, flags, { kind = notes, now = Date.now, wait = true } = {}) {
  const settings = readSettings(storeSettings, { redisTimeout: '5s', ...flags });
  const log = silentLogger();
  const bus = await openBus(settings, log);
  cleanup.add(() => bus.close());
  const store = await openStore(settings, { bus, log, now });
  cleanup.add(() => store.close());
  const database = store.open(kind);
  if (wait) await eventually(() => bus.connected && store.whyNotReady() === undefined);
  return { bus, store, database };
}

/** Collects a database's events as short lines. */
export function record(database) {
  const lines = [];
  const show = ({ id, version }) => `${id}${version}`;
  database.observe(({ type, entry, entries }) => {
    lines.push([type, ...(entries ?? (entry ? [entry] : [])).map(show).sort()].join(' '));
  });
  return lines;
}
