import { Counter, Gauge, type Registry } from 'prom-client';
import { KIND_NAMES } from '#libs/infoservice-client';
import { addGauge } from '#libs/telemetry';
import type { Outcome } from './admission';
import type { Listings } from './listings';
import type { Neighbour } from './neighbour';

const PREFIX = 'mixcascade_infoservice_';
const OUTCOMES: readonly Outcome[] = ['changed', 'unchanged', 'invalid', 'limited', 'unavailable'];

export interface Observed {
  readonly listings: Listings;
  readonly neighbours: readonly Neighbour[];
  readonly watchers: { readonly count: number };
  readonly store: { readonly connected: boolean };
  readonly bus: { readonly connected: boolean };
}

/** Gives the function that counts an announcement. */
export function registerMetrics(registry: Registry, observed: Observed): (outcome: Outcome) => void {
  const { listings, neighbours, watchers, store, bus } = observed;
  const gauge = (name: string, help: string, labelNames: string[], collect: (gauge: Gauge) => void): void => {
    const metric: Gauge = new Gauge({
      name: PREFIX + name,
      help,
      labelNames,
      registers: [registry],
      collect: () => collect(metric),
    });
  };
  gauge('entries', 'Entries that have not expired.', ['kind'], (entries) => {
    for (const kind of KIND_NAMES) entries.set({ kind }, listings[kind].count());
  });
  addGauge(registry, `${PREFIX}watchers`, 'Open watches.', () => watchers.count);
  addGauge(registry, `${PREFIX}store_connected`, '1 if the store takes writes.', () => store.connected);
  addGauge(registry, `${PREFIX}bus_connected`, '1 if the bus is connected.', () => bus.connected);
  gauge('neighbour_up', '0 if the last delivery or comparison failed.', ['neighbour'], (up) => {
    for (const { name, isUp } of neighbours) up.set({ neighbour: name }, Number(isUp));
  });
  gauge('neighbour_backlog', 'Entries that wait to be passed on.', ['neighbour'], (backlog) => {
    for (const { name, outbox } of neighbours) backlog.set({ neighbour: name }, outbox.backlog);
  });
  const announcements = new Counter({
    name: `${PREFIX}announcements_total`,
    help: 'Announcements, by what became of them.',
    labelNames: ['outcome'],
    registers: [registry],
  });
  for (const outcome of OUTCOMES) announcements.inc({ outcome }, 0);
  return (outcome) => announcements.inc({ outcome });
}
