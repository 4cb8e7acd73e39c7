//   the next link, or the exit --> relay --> mixer --> seal the layer --> the previous link, or the entry
import type { Entry } from '../entry/entry';
import { AdjacentMixes } from '../link/adjacent-mixes';
import type { ReadRecords } from '../link/link';
import { MixMetrics } from '../metrics';
import { Mixer } from '../mixing/mixer';
import type { MixingPlan, Role } from '../mixing/plan';
import type { Outgoing } from '../relay/outgoing';
import { type Peer, Relay } from '../relay/relay';
import { Backpressure } from './backpressure';

export interface ReplyStages {
  readonly relay: Pick<Relay, 'reply'>;
  readonly entry: Pick<Entry, 'deliver'> | undefined;
  readonly adjacent: Pick<AdjacentMixes, 'previous'>;
  readonly backpressure: Pick<Backpressure, 'regulate' | 'noteSourceBatch'>;
}

const STAGES = { first: 'to-users', middle: 'between', last: 'from-outside' } as const;

/** A reply's way through one mix. At the last, streams hand their messages to the relay in their turns. */
export class ReplyPath {
  readonly mixer: Mixer<Outgoing<Peer>>;

  constructor(
    private readonly role: Role,
    plan: MixingPlan,
    private readonly stages: ReplyStages,
    private readonly metrics: MixMetrics,
  ) {
    this.mixer = new Mixer(plan.create(STAGES[role]), (batch) => this.send(batch));
  }

  fromNext(read: ReadRecords, whole: boolean): void {
    const { relay, backpressure } = this.stages;
    this.mixer.addFromNeighbour(whole, () => read((record) => relay.reply(record)));
    backpressure.regulate();
  }

  private send(batch: Outgoing<Peer>[]): void {
    const { entry, adjacent, backpressure } = this.stages;
    this.metrics.batch('reply', batch.length);
    const link = adjacent.previous?.link;
    if (entry !== undefined) entry.deliver(batch);
    else if (link !== undefined) link.sendBatch(batch);
    else for (const record of batch) record.discard?.();
    if (this.role === 'last') backpressure.noteSourceBatch(batch.length);
    backpressure.regulate();
  }
}
