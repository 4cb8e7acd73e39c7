//   entry, or the previous link --> relay: open the layer --> mixer --> the next link, or the exit
import type { Entry } from '../entry/entry';
import type { Delivery } from '../exit/delivery';
import { AdjacentMixes } from '../link/adjacent-mixes';
import type { ReadRecords } from '../link/link';
import { MixMetrics } from '../metrics';
import { Mixer } from '../mixing/mixer';
import type { MixingPlan, Role } from '../mixing/plan';
import type { Outgoing } from '../relay/outgoing';
import { type Peer, Relay } from '../relay/relay';
import { Backpressure } from './backpressure';

export interface RequestStages {
  readonly entry: Pick<Entry, 'endRound'> | undefined;
  readonly relay: Pick<Relay, 'request'>;
  readonly adjacent: Pick<AdjacentMixes, 'next'>;
  readonly backpressure: Pick<Backpressure, 'regulate' | 'noteSourceBatch'>;
}

/** A request's way through one mix. At the first, users hand their records to the relay in their turns. */
export class RequestPath {
  /** The relay puts each request into one of these: the second at the last mix, and otherwise the first. */
  readonly forNext: Mixer<Outgoing>;
  readonly forExit: Mixer<Delivery>;
  private readonly previousMix: Peer = { channels: new Map() };

  constructor(
    private readonly role: Role,
    plan: MixingPlan,
    private readonly stages: RequestStages,
    private readonly metrics: MixMetrics,
  ) {
    const stage = role === 'first' ? 'from-outside' : 'between';
    this.forNext = new Mixer(plan.create(stage), (batch) => this.toNext(batch));
    this.forExit = new Mixer(plan.create('between'), (batch) => this.toExit(batch));
  }

  get mixer(): Mixer<Outgoing> | Mixer<Delivery> {
    return this.role === 'last' ? this.forExit : this.forNext;
  }

  fromPrevious(read: ReadRecords, whole: boolean): void {
    const { relay, backpressure } = this.stages;
    this.mixer.addFromNeighbour(whole, () => read((record) => relay.request(this.previousMix, record)));
    backpressure.regulate();
  }

  private toNext(batch: Outgoing[]): void {
    const { entry, adjacent, backpressure } = this.stages;
    // First, so that when users hear from the mix does not depend on what the batch holds.
    entry?.endRound();
    this.metrics.batch('request', batch.length);
    adjacent.next?.link?.sendBatch(batch);
    if (this.role === 'first') backpressure.noteSourceBatch(batch.length);
    backpressure.regulate();
  }

  private toExit(batch: Delivery[]): void {
    this.metrics.batch('request', batch.length);
    for (const delivery of batch) delivery.deliver();
    this.stages.backpressure.regulate();
  }
}
