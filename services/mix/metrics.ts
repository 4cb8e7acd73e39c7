import { Counter, Gauge, Histogram, type Registry } from 'prom-client';
import { KickReason } from '#gen/mixcascade/entry/v1/entry';
import { EndCause } from '#gen/mixcascade/lockstep/v1/lockstep';
import { addGauge } from '#libs/telemetry';

const PREFIX = 'mixcascade_mix_';

export type Direction = 'request' | 'reply';

/** A first mix's cohorts under lockstep. One has no spacing while its slice is being built. */
export type CohortGauges = readonly { readonly users: number; readonly spacingMs: number | undefined }[];

/** What is read when the metrics are scraped. */
export interface MixGauges {
  readonly ready: boolean;
  readonly draining: boolean;
  readonly users: number;
  readonly channels: number;
  readonly cohorts: CohortGauges | undefined;
  readonly exitConnections: number;
  readonly certificateExpiry: Date;
  readonly linksUp: Partial<Record<'previous' | 'next', boolean>>;
}

export class MixMetrics {
  cellsMixed = 0;
  private readonly cells: Counter;
  private readonly batches: Histogram;
  private readonly channelEnds: Counter;
  private readonly sliceEnds: Counter;
  private readonly kicks: Counter;
  private readonly exitOutcomes: Counter;

  constructor(private readonly registry: Registry) {
    const counter = (name: string, help: string, label: string): Counter =>
      new Counter({ ...this.named(name, help), labelNames: [label] });
    this.cells = counter('cells_total', 'Cells that have left a mixer.', 'direction');
    this.channelEnds = counter('channels_ended_total', 'Channels that have ended.', 'cause');
    this.sliceEnds = counter('slices_ended_total', 'Under lockstep: slices that have ended.', 'cause');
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
    const sumOverCohorts = (
      name: string,
      help: string,
      value: (cohort: CohortGauges[number]) => number,
    ): void =>
      gauge(name, `Under lockstep: ${help}`, ({ cohorts = [] }) =>
        cohorts.reduce((sum, each) => sum + value(each), 0),
      );
    sumOverCohorts('cohorts', "a first mix's cohorts.", () => 1);
    sumOverCohorts('lone_users', 'users with a cohort to themselves.', ({ users }) => Number(users === 1));
    sumOverCohorts('rounds_per_second', 'the pace of all cohorts together.', ({ spacingMs = 0 }) =>
      spacingMs > 0 ? 1000 / spacingMs : 0,
    );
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
  readonly kicked = (reason: KickReason): void => this.kicks.inc({ reason: labelOf(KickReason[reason]) });
  readonly sliceEnded = (cause: EndCause): void => this.sliceEnds.inc({ cause: labelOf(EndCause[cause]) });

  private named(name: string, help: string): { name: string; help: string; registers: Registry[] } {
    return { name: PREFIX + name, help, registers: [this.registry] };
  }
}

/** A neighbour may name a cause that has no name here. */
function labelOf(constant: string | undefined): string {
  return (constant ?? 'unspecified').toLowerCase().replaceAll('_', '-');
}
