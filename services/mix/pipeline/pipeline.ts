//   entry, or the previous link --> relay --> request mixer --> the next link, or the exit
//   entry, or the previous link <-- reply mixer <-- relay <-- the next link, or the exit
//
// When an output is full, whatever feeds it stops being read. Replies always drain, because the first mix
// drops a user rather than wait for one; requests wait for replies at most. So the cascade cannot lock up.
import type { SignedCascade } from '#gen/mixcascade/directory/v1/statement';
import type { Report } from '#gen/mixcascade/link/v1/link';
import { FairQueue, linkBefore, mixingDelayOf, type Rounds } from '#libs/onion';
import type { Logger } from '#libs/telemetry';
import { BACKLOG_SWEEP_MS } from '../backlog';
import { ChannelShares } from '../entry/channel-shares';
import { Entry } from '../entry/entry';
import { Door } from '../entry/login';
import { Networks } from '../entry/network-limiter';
import { connectionLimitsOf, userLimitsOf } from '../entry/settings';
import type { Connector } from '../exit/connector';
import { type Delivery, mixedEnd } from '../exit/delivery';
import { Exit } from '../exit/exit';
import { Links } from '../link/adjacent-mixes';
import type { Credentials } from '../link/credentials';
import type { Link, LinkMessage, Probing } from '../link/link';
import { PathWindow } from '../link/path-window';
import type { MixMetrics } from '../metrics';
import { Mixer } from '../mixing/mixer';
import type { MixingPlan } from '../mixing/plan';
import { MAX_HELD_CELLS } from '../mixing/strategy';
import type { Outgoing } from '../relay/outgoing';
import { type Peer, Relay, type RelayOptions } from '../relay/relay';
import type { MixSettings } from '../settings';

/**
 * Requests cause replies of this mix's own: answers, credit, refusals. Above this, requests wait for them.
 */
const MAX_UNSENT_REPLY_BYTES = 32 * 1024 * 1024;

/** How long cells may queue in the links. Under rounds, a round's cells get half a round to pass. */
const LINK_QUEUE_MS = 20;
/** The part of the window beyond it that is kept for light sources, which then need not wait for room. */
const LIGHT_RESERVE = 0.25;
/** Lets a channel catch up with its user's rounds after a hiccup. */
const ROUND_SLACK = 1.25;
/** How long users have to read why they are kicked out when the mix stops. */
const STOP_GRACE_MS = 500;

export interface PipelineOptions {
  readonly settings: MixSettings;
  readonly plan: MixingPlan;
  readonly credentials: Credentials;
  /** Only for the last mix. */
  readonly connector: Connector | undefined;
  readonly answer: RelayOptions['answer'];
  readonly draining: () => boolean;
  /** A link has come or gone, or a neighbour has said something new about the cascade. */
  readonly onChange: () => void;
  readonly metrics: MixMetrics;
  readonly log: Logger;
}

type AnyLink = Pick<Link<LinkMessage, object>, 'sendProbing'>;

/** The way that cells take through one mix. */
export class Pipeline {
  readonly relay: Relay;
  readonly links: Links;
  readonly entry: Entry | undefined;
  readonly door: Door | undefined;
  readonly exit: Exit | undefined;
  fromPrevious: SignedCascade | undefined;
  fromNext: Report | undefined;
  private readonly requests: Mixer<Outgoing>;
  private readonly deliveries: Mixer<Delivery>;
  private readonly replies: Mixer<Outgoing<Peer>>;
  /** The users' turns at the first mix, the destinations' at the last. */
  private readonly turns: FairQueue;
  private readonly window: PathWindow;
  private readonly previousMix: Peer = { channels: new Map() };
  private readonly shareRenewal = setInterval(() => this.tick(), BACKLOG_SWEEP_MS);

  constructor(private readonly options: PipelineOptions) {
    const { settings, plan, connector, metrics } = options;
    const isFirst = settings.position === 1;
    const replyStage = isFirst ? 'to-users' : connector ? 'from-outside' : 'between';
    this.requests = new Mixer(plan.create(isFirst ? 'from-outside' : 'between'), (b) => this.sendRequests(b));
    this.deliveries = new Mixer(plan.create('between'), (batch) => this.deliver(batch));
    this.replies = new Mixer(plan.create(replyStage), (batch) => this.sendReplies(batch));
    this.turns = new FairQueue((isLight) => this.room(isLight), isFirst ? plan.userShare : Infinity);
    this.window = new PathWindow(Math.max(LINK_QUEUE_MS, (plan.rounds?.roundMs ?? 0) / 2));

    const exit = connector && this.createExit(connector);
    this.exit = exit;
    this.relay = new Relay({
      maxChannels: settings.maxChannels,
      laterMixes: settings.mixes - settings.position,
      requests: this.requests,
      replies: this.replies,
      answer: options.answer,
      openExit:
        exit && ((carrier) => mixedEnd(exit.openEnd(carrier), this.deliveries, () => carrier.release())),
      onEnd: metrics.channelEnded,
    });
    this.entry = isFirst ? this.createEntry() : undefined;
    this.door = this.entry && this.createDoor(this.entry);
    this.links = this.createLinks();
  }

  /** Whether anything is left that stopping now would cut off. */
  get isBusy(): boolean {
    const unwritten = [this.links.previous, this.links.next].map((side) => side?.link?.unwrittenBytes ?? 0);
    const held = [
      this.requests.size,
      this.deliveries.size,
      this.replies.size,
      this.exit?.connectionCount ?? 0,
    ];
    return (
      [this.relay.channelCount, ...held, ...unwritten].some((count) => count > 0) ||
      this.entry?.isBusy === true
    );
  }

  /** No user takes more than the first mix's rounds hold, so the last gives no channel more than that. */
  keepPaceWith(first: Rounds | undefined): void {
    const own = this.options.plan.rounds;
    if (this.exit === undefined || own === undefined || first === undefined) return;
    this.turns.share = Math.ceil((ROUND_SLACK * first.replyCells * own.roundMs) / first.roundMs);
  }

  async stop(): Promise<void> {
    clearInterval(this.shareRenewal);
    this.entry?.stop();
    const closing = this.door?.close(STOP_GRACE_MS);
    this.links.close();
    this.exit?.stop();
    for (const mixer of [this.requests, this.deliveries, this.replies]) mixer.stop();
    await closing;
  }

  private sendRequests(batch: Outgoing[]): void {
    // First, so that when users hear from the mix does not depend on what the batch holds.
    this.entry?.endRound();
    this.options.metrics.batch('request', batch.length);
    this.links.next?.link?.sendBatch(batch);
    // Rounds set the number of requests by themselves.
    if (this.entry && this.options.plan.rounds === undefined) this.probe(this.links.next?.link, batch.length);
    this.turns.nextRound();
    this.regulate();
  }

  private deliver(batch: Delivery[]): void {
    this.options.metrics.batch('request', batch.length);
    for (const delivery of batch) delivery.deliver();
    this.regulate();
  }

  private sendReplies(batch: Outgoing<Peer>[]): void {
    this.options.metrics.batch('reply', batch.length);
    const link = this.links.previous?.link;
    if (this.entry !== undefined) this.entry.deliver(batch);
    else if (link !== undefined) link.sendBatch(batch);
    else for (const record of batch) record.discard?.();
    if (this.exit !== undefined) {
      this.probe(link, batch.length);
      this.turns.nextRound();
    }
    this.regulate();
  }

  private probe(link: AnyLink | undefined, cellsSent: number): void {
    link?.sendProbing({ probe: this.window.noteSent(cellsSent, performance.now()) ?? 0, echo: 0 });
  }

  private receiveProbing(
    probing: Probing,
    from: AnyLink | undefined,
    onward: { link?: AnyLink } | undefined,
  ): void {
    if (onward !== undefined) return onward.link?.sendProbing(probing);
    from?.sendProbing({ probe: 0, echo: probing.probe });
    if (probing.echo === 0) return;
    this.window.noteEcho(probing.echo, performance.now());
    // A window that has shrunk may be full of cells that no probe has followed yet.
    this.probe(from, 0);
    this.turns.serve();
  }

  private room(isLight: boolean): number {
    const [mixer, neighbour] = this.exit
      ? [this.replies, this.links.previous]
      : [this.requests, this.links.next];
    if (neighbour?.link?.congested === true) return 0;
    return Math.min(mixer.room, this.window.room(mixer.size, isLight ? LIGHT_RESERVE : 0));
  }

  private regulate(): void {
    const [previous, next] = [this.links.previous?.link, this.links.next?.link];
    const requestsHeld = this.requests.size + this.deliveries.size;
    previous?.setPaused(
      next?.congested === true ||
        requestsHeld > MAX_HELD_CELLS ||
        previous.unwrittenBytes > MAX_UNSENT_REPLY_BYTES,
    );
    next?.setPaused(previous?.congested === true || this.replies.size > MAX_HELD_CELLS);
    this.turns.serve();
  }

  private tick(): void {
    this.window.expire(performance.now());
    this.turns.serve();
    // Keep-alives use up a share and make no batch, after which nothing else would renew it.
    if (this.options.plan.rounds === undefined && this.requests.size === 0) this.turns.nextRound();
  }

  private createLinks(): Links {
    const { settings, plan, credentials, log, onChange } = this.options;
    const { cascadeName, position, mixes: length, previous, next } = settings;
    const requestMixer = this.exit ? this.deliveries : this.requests;
    const shared = { onWritten: (): void => this.regulate(), onUp: onChange };
    return new Links({
      place: { cascadeName, position, length, strategy: plan.published.name },
      credentials,
      log,
      previous: previous && {
        address: previous,
        pins: settings.previousPin,
        listener: {
          ...shared,
          onMessage: ({ cascade, probe, echo }) => {
            this.receiveProbing({ probe, echo }, this.links.previous?.link, this.links.next);
            if (cascade === undefined) return;
            this.fromPrevious = cascade;
            onChange();
          },
          onRecords: (read, whole) => {
            requestMixer.addFromNeighbour(whole, () => read((r) => this.relay.request(this.previousMix, r)));
            this.regulate();
          },
          onDown: () => {
            this.fromPrevious = undefined;
            this.loseLink(requestMixer, this.replies);
          },
        },
      },
      next: next && {
        address: next,
        pins: settings.nextPin,
        listener: {
          ...shared,
          onMessage: ({ report, probe, echo }) => {
            this.receiveProbing({ probe, echo }, this.links.next?.link, this.links.previous);
            if (report === undefined) return;
            this.fromNext = report;
            onChange();
          },
          onRecords: (read, whole) => {
            this.replies.addFromNeighbour(whole, () => read((record) => this.relay.reply(record)));
            this.regulate();
          },
          onDown: () => {
            this.fromNext = undefined;
            this.loseLink(this.replies, requestMixer);
          },
        },
      },
    });
  }

  private loseLink(fromIt: Pick<Mixer<never>, 'addFromNeighbour'>, towardsIt: { clear(): void }): void {
    // A batch that the neighbour had begun will never be whole.
    fromIt.addFromNeighbour(true, () => this.relay.endAll());
    towardsIt.clear();
    this.regulate();
    this.options.onChange();
  }

  private createEntry(): Entry {
    const { settings, plan, metrics } = this.options;
    const geometry = linkBefore(1, settings.mixes);
    return new Entry({
      geometry,
      limits: userLimitsOf(settings, geometry.frameBytes),
      rounds: plan.rounds,
      relay: this.relay,
      turns: this.turns,
      shares: new ChannelShares(settings.maxChannels, settings.userMaxChannels),
      bandwidth: {
        capacity: settings.bandwidthFree,
        growth: settings.bandwidthGrowth,
        intervalMs: settings.bandwidthInterval,
      },
      maxBacklogBytes: settings.maxBacklog,
      onKick: metrics.kicked,
    });
  }

  private createDoor(entry: Entry): Door {
    const { settings, plan, credentials, metrics } = this.options;
    const { userMaxChannels: maxChannels, userChannelRate: channelsPerSecond } = settings;
    const limits = connectionLimitsOf(settings, plan.rounds);
    return new Door({
      geometry: linkBefore(1, settings.mixes),
      credentials,
      maxUsers: limits.maxUsers,
      networks: new Networks({ ...limits, maxChannels, channelsPerSecond }),
      loginTimeoutMs: settings.loginTimeout,
      trustedProxies: settings.trustedProxies,
      admit: (arrival) => entry.admit(arrival),
      onTurnedAway: metrics.kicked,
    });
  }

  private createExit(connector: Connector): Exit {
    const { settings, plan, draining, metrics } = this.options;
    return new Exit({
      connector,
      turns: this.turns,
      mixingDelayMs: mixingDelayOf(plan.published),
      connectTimeoutMs: settings.exitConnectTimeout,
      maxBacklogBytes: settings.maxBacklog,
      draining,
      onOutcome: metrics.exitOutcome,
    });
  }
}
