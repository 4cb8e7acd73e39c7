import { linkBefore, mixingDelayOf } from '#libs/onion';
import type { Logger } from '#libs/telemetry';
import type { NeighbourNews } from '../cascade/agreement';
import { ChannelShares } from '../entry/channel-shares';
import { Entry } from '../entry/entry';
import { LoginServer } from '../entry/login';
import { NetworkLimiter } from '../entry/network-limiter';
import { bandwidthOf, connectionLimitsOf, userLimitsOf } from '../entry/settings';
import { Connector } from '../exit/connector';
import { mixedEnd } from '../exit/delivery';
import { Exit } from '../exit/exit';
import { Sharing } from '../exit/sharing';
import { AdjacentMixes } from '../link/adjacent-mixes';
import type { Credentials } from '../link/credentials';
import { MixMetrics } from '../metrics';
import { type MixingPlan, sharesChannels } from '../mixing/plan';
import { Relay, type RelayOptions } from '../relay/relay';
import type { MixSettings } from '../settings';
import { Backpressure } from './backpressure';
import { ReplyPath } from './replies';
import { RequestPath } from './requests';

/** Of --max-channels: the connections that the exit takes beside others in their channels. */
const EXTRA_STREAMS_PER_CHANNEL = 0.02;

export interface PipelineOptions {
  readonly settings: MixSettings;
  readonly plan: MixingPlan;
  readonly credentials: Credentials;
  /** Only for the last mix. */
  readonly connector: Connector | undefined;
  readonly answer: RelayOptions['answer'];
  readonly draining: () => boolean;
  /** A link has come or gone, or a neighbour has said something new about the cascade. */
  readonly onNews: (news: NeighbourNews) => void;
  readonly metrics: MixMetrics;
  readonly log: Logger;
}

/** Puts the stages of one mix together. A cell's way through them is in `requests.ts` and `replies.ts`. */
export class Pipeline {
  readonly backpressure: Backpressure;
  readonly requests: RequestPath;
  readonly replies: ReplyPath;
  readonly exit: Exit | undefined;
  readonly relay: Relay;
  readonly entry: Entry | undefined;
  readonly logins: LoginServer | undefined;
  readonly adjacent: AdjacentMixes;

  constructor(private readonly options: PipelineOptions) {
    const { settings, plan, credentials, connector, answer, draining, metrics } = options;
    const role = settings.position === 1 ? 'first' : connector ? 'last' : 'middle';
    const { turns } = (this.backpressure = new Backpressure(role, plan, this));
    const { forNext, forExit } = (this.requests = new RequestPath(role, plan, this, metrics));
    this.replies = new ReplyPath(role, plan, this, metrics);

    const maxBacklogBytes = settings.maxBacklog;
    const timing = {
      mixingDelayMs: mixingDelayOf(plan.published),
      connectTimeoutMs: settings.exitConnectTimeout,
    };
    const onOutcome = metrics.exitOutcome;
    const exit = connector && new Exit({ connector, turns, maxBacklogBytes, draining, onOutcome, ...timing });
    this.exit = exit;
    const maxExtra = sharesChannels(plan) ? Math.ceil(settings.maxChannels * EXTRA_STREAMS_PER_CHANNEL) : 0;
    const sharing = exit && new Sharing((carrier) => exit.openEnd(carrier), maxExtra);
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
      this.logins = new LoginServer({
        ...{ geometry, credentials, trustedProxies: settings.trustedProxies, onTurnedAway: metrics.kicked },
        limiter: new NetworkLimiter({ ...limits, ...connectionLimitsOf(settings, rounds) }),
        loginTimeoutMs: settings.loginTimeout,
        admit: (arrival) => entry.admit(arrival),
      });
    }
    this.adjacent = this.linkUp();
  }

  /** Whether anything is left that stopping now would cut off. */
  get isBusy(): boolean {
    const { adjacent, relay, requests, replies, exit, entry } = this;
    const unwritten = [adjacent.previous, adjacent.next].map((side) => side?.link?.unwrittenBytes ?? 0);
    const held = [relay.channelCount, requests.mixer.size, replies.mixer.size, exit?.connectionCount ?? 0];
    return [...held, ...unwritten].some((count) => count > 0) || entry?.isBusy === true;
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
    const { settings, plan, credentials, log, onNews } = this.options;
    const { cascadeName, position, mixes: length, previous, next } = settings;
    const { backpressure, requests, replies } = this;
    const shared = { onWritten: (): void => backpressure.regulate(), onUp: (): void => onNews({}) };
    return new AdjacentMixes({
      ...{ credentials, log, place: { cascadeName, position, length, strategy: plan.published.name } },
      previous: previous && {
        address: previous,
        pins: settings.previousPin,
        listener: {
          ...shared,
          onMessage: (message) => {
            backpressure.receiveProbing(message, 'previous');
            if (message.cascade !== undefined) onNews({ fromPrevious: message.cascade });
          },
          onRecords: (read, whole) => requests.fromPrevious(read, whole),
          onDown: () => this.loseLink(requests, replies, { fromPrevious: undefined }),
        },
      },
      next: next && {
        address: next,
        pins: settings.nextPin,
        listener: {
          ...shared,
          onMessage: (message) => {
            backpressure.receiveProbing(message, 'next');
            if (message.report !== undefined) onNews({ fromNext: message.report });
          },
          onRecords: (read, whole) => replies.fromNext(read, whole),
          onDown: () => this.loseLink(replies, requests, { fromNext: undefined }),
        },
      },
    });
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
