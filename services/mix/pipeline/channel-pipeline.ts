import type { Strategy } from '#gen/mixcascade/directory/v1/statement';
import type { VerifiedCascade } from '#libs/descriptor';
import { linkBefore, mixingDelayOf, secureRandom } from '#libs/onion';
import type { NeighbourNews } from '../cascade/agreement';
import { ChannelShares } from '../entry/channel-shares';
import { Entry } from '../entry/entry';
import type { LoginServer } from '../entry/login';
import { bandwidthOf, userLimitsOf } from '../entry/settings';
import { channelEnd } from '../exit/channel-end';
import { mixedEnd } from '../exit/delivery';
import { Exit } from '../exit/exit';
import { Sharing } from '../exit/sharing';
import type { AdjacentMixes } from '../link/adjacent-mixes';
import { planMixing, sharesChannels } from '../mixing/plan';
import { Relay, type RelayOptions } from '../relay/relay';
import { Backpressure } from './backpressure';
import { adjacentMixesOf, loginServerOf, type Pipeline, type PipelineOptions } from './pipeline';
import { ReplyPath } from './replies';
import { RequestPath } from './requests';

/** Of --max-channels: the connections that the exit takes beside others in their channels. */
const EXTRA_STREAMS_PER_CHANNEL = 0.02;

/** Puts one mix together in version 1. A cell's way through it is in `requests.ts` and `replies.ts`. */
export class ChannelPipeline implements Pipeline {
  readonly strategy: Strategy;
  readonly sharesChannels: boolean;
  readonly backpressure: Backpressure;
  readonly requests: RequestPath;
  readonly replies: ReplyPath;
  readonly exit: Exit | undefined;
  readonly relay: Relay;
  readonly entry: Entry | undefined;
  readonly logins: LoginServer | undefined;
  readonly adjacent: AdjacentMixes;
  private cascadeId: string | undefined;

  constructor(
    private readonly options: PipelineOptions,
    answer: RelayOptions['answer'],
  ) {
    const { settings, connector, draining, metrics } = options;
    const plan = planMixing(settings, secureRandom);
    this.strategy = plan.published;
    this.sharesChannels = connector !== undefined && sharesChannels(plan);
    const role = settings.position === 1 ? 'first' : connector ? 'last' : 'middle';
    const { turns } = (this.backpressure = new Backpressure(role, plan, this));
    const { forNext, forExit } = (this.requests = new RequestPath(role, plan, this, metrics));
    this.replies = new ReplyPath(role, plan, this, metrics);

    const maxBacklogBytes = settings.maxBacklog;
    const [onOutcome, connectTimeoutMs] = [metrics.exitOutcome, settings.exitConnectTimeout];
    const exit = connector && new Exit({ connector, connectTimeoutMs, maxBacklogBytes, draining, onOutcome });
    this.exit = exit;
    const maxExtra = this.sharesChannels ? Math.ceil(settings.maxChannels * EXTRA_STREAMS_PER_CHANNEL) : 0;
    const delayMs = mixingDelayOf(plan.published);
    const sharing = exit && new Sharing((carrier) => channelEnd(exit, carrier, turns, delayMs), maxExtra);
    const relay = (this.relay = new Relay({
      maxChannels: settings.maxChannels,
      laterMixes: settings.mixes - settings.position,
      ...{ requests: forNext, replies: this.replies.mixer, answer, onEnd: metrics.channelEnded },
      openExit:
        sharing && ((carrier) => mixedEnd(sharing.openEnd(carrier), forExit, () => carrier.release())),
    }));

    if (role === 'first') {
      const [geometry, { rounds }] = [linkBefore(1, settings.mixes), plan];
      const limits = userLimitsOf(settings, geometry.frameBytes);
      const entry = (this.entry = new Entry({
        ...{ geometry, limits, rounds, relay, turns, maxBacklogBytes, onKick: metrics.kicked },
        shares: new ChannelShares(settings.maxChannels, limits.maxChannels),
        bandwidth: bandwidthOf(settings),
      }));
      this.logins = loginServerOf(options, rounds, (arrival) => entry.admit(arrival));
    }
    this.adjacent = this.linkUp();
  }

  get channelCount(): number {
    return this.relay.channelCount;
  }

  get isBusy(): boolean {
    const { adjacent, relay, requests, replies, exit, entry } = this;
    const unwritten = [adjacent.previous, adjacent.next].map((side) => side?.link?.unwrittenBytes ?? 0);
    const held = [relay.channelCount, requests.mixer.size, replies.mixer.size, exit?.connectionCount ?? 0];
    return [...held, ...unwritten].some((count) => count > 0) || entry?.isBusy === true;
  }

  follow(cascade: VerifiedCascade | undefined, draining: boolean, renewed: boolean): void {
    // No channel outlives the cascade that it was built for, as when a mix further on is revoked.
    if (this.cascadeId !== undefined && cascade?.id !== this.cascadeId) this.relay.endAll();
    this.cascadeId = cascade?.id;
    this.backpressure.keepPaceWith(cascade?.rounds);
    this.entry?.update(cascade, draining, renewed);
  }

  async stop(): Promise<void> {
    this.backpressure.stop();
    this.entry?.stop();
    const closing = this.logins?.stop();
    this.adjacent.close();
    this.exit?.stop();
    for (const { mixer } of [this.requests, this.replies]) mixer.stop();
    await closing;
  }

  private linkUp(): AdjacentMixes {
    const { backpressure, requests, replies } = this;
    const onWritten = (): void => backpressure.regulate();
    return adjacentMixesOf(
      this.options,
      this.strategy.name,
      {
        onWritten,
        onMessage: (message) => backpressure.receiveProbing(message, 'previous'),
        onRecords: (read, whole) => requests.fromPrevious(read, whole),
        onDown: () => this.loseLink(requests, replies, { fromPrevious: undefined }),
      },
      {
        onWritten,
        onMessage: (message) => backpressure.receiveProbing(message, 'next'),
        onRecords: (read, whole) => replies.fromNext(read, whole),
        onDown: () => this.loseLink(replies, requests, { fromNext: undefined }),
      },
    );
  }

  private loseLink(
    from: RequestPath | ReplyPath,
    towards: RequestPath | ReplyPath,
    news: NeighbourNews,
  ): void {
    // A batch that the neighbour had begun will never be whole.
    from.mixer.addFromNeighbour(true, () => this.relay.endAll());
    towards.mixer.clear();
    this.backpressure.regulate();
    this.options.onNews(news);
  }
}
