import { Counter, Gauge, Histogram, type Registry } from 'prom-client';
import { KickReason } from '#gen/mixcascade/entry/v1/entry';
import { addGauge } from '#libs/telemetry';

const PREFIX = 'mixcascade_mix_';

export type Direction = 'request' | 'reply';

/** What is read when the metrics are scraped. */
export interface MixGauges {
  readonly ready: boolean;
  readonly draining: boolean;
  readonly users: number;
  readonly channels: number;
  readonly exitConnections: number;
  readonly certificateExpiry: Date;
  readonly linksUp: Partial<Record<'previous' | 'next', boolean>>;
}

export class MixMetrics {
  cellsMixed = 0;
  private readonly cells: Counter;
  private readonly batches: Histogram;
  private readonly channelEnds: Counter;
  private readonly kicks: Counter;
  private readonly exitOutcomes: Counter;

  constructor(private readonly registry: Registry) {
    const counter = (name: string, help: string, label: string): Counter =>
      new Counter({ ...this.named(name, help), labelNames: [label] });
    this.cells = counter('cells_total', 'Cells that have left a mixer.', 'direction');
    this.channelEnds = counter('channels_ended_total', 'Channels that have ended.', 'cause');
    this.kicks = counter('kicks_total', 'Users kicked out or turned away.', 'reason');
    this.exitOutcomes = counter('exit_outcomes_total', 'What came of requests to connect.', 'outcome');
    this.batches = new Histogram({
      ...this.named('batch_cells', 'Cells in a batch.'),
      labelNames: ['direction'],
      buckets: [1, 4, 16, 64, 256, 1024],
    });
  }

  observe(read: () => MixGauges): void {
    const gauge = (name: string, help: string, value: (gauges: MixGauges) => number | boolean): void =>
      addGauge(this.registry, PREFIX + name, help, () => value(read()));
    gauge('ready', 'Whether the cascade is whole and this mix takes new channels.', (now) => now.ready);
    gauge('draining', 'Whether this mix drains.', (now) => now.draining);
    gauge('users', 'Users who are logged in.', (now) => now.users);
    gauge('channels', 'Open channels.', (now) => now.channels);
    gauge('exit_connections', 'Open connections to destinations.', (now) => now.exitConnections);
    gauge(
      'certificate_expiry_timestamp_seconds',
      "When the first certificate of this mix's chain expires.",
      (now) => now.certificateExpiry.getTime() / 1000,
    );
    new Gauge({
      ...this.named('link_up', 'Whether the link to a neighbour stands.'),
      labelNames: ['neighbour'],
      collect() {
        for (const [neighbour, up] of Object.entries(read().linksUp)) this.set({ neighbour }, Number(up));
      },
    });
  }

  batch(direction: Direction, cells: number): void {
    if (cells === 0) return;
    this.cellsMixed += cells;
    this.cells.inc({ direction }, cells);
    this.batches.observe({ direction }, cells);
  }

  readonly channelEnded = (cause: string): void => this.channelEnds.inc({ cause });
  readonly exitOutcome = (outcome: string): void => this.exitOutcomes.inc({ outcome });
  readonly kicked = (reason: KickReason): void =>
    this.kicks.inc({ reason: KickReason[reason].toLowerCase().replaceAll('_', '-') });

  private named(name: string, help: string): { name: string; help: string; registers: Registry[] } {
    return { name: PREFIX + name, help, registers: [this.registry] };
  }
}
