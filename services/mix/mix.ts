import { setTimeout as sleep } from 'node:timers/promises';
import { type Address, formatAddress } from '#libs/net';
import { LOCKSTEP } from '#libs/onion';
import type { Logger } from '#libs/telemetry';
import type { Administered, AdministeredEntry, Summary } from './admin/server';
import { Agreement, type OnStanding } from './cascade/agreement';
import { type FixedClaims, Membership, type Standing } from './cascade/membership';
import { connectorOf, exitPolicyOf } from './exit/settings';
import { HandshakePool } from './handshakes/pool';
import type { Credentials } from './link/credentials';
import { LockstepPipeline } from './lockstep/pipeline';
import type { MixGauges, MixMetrics } from './metrics';
import { ChannelPipeline } from './pipeline/channel-pipeline';
import type { Pipeline, PipelineOptions } from './pipeline/pipeline';
import { handshakeThreadsOf, type MixSettings } from './settings';

/** How often certificates and statements are checked for expiry. */
const RECHECK_MS = 30_000;
const DRAIN_POLL_MS = 50;
/** Lets the last cells of a drained mix get out of its mixers and links. */
const DRAINED_LINGER_MS = 100;

export interface MixOptions {
  readonly settings: MixSettings;
  readonly credentials: Credentials;
  readonly metrics: MixMetrics;
  readonly log: Logger;
  readonly onStanding: OnStanding;
}

/** One mix's life: it joins its cascade, follows its certificates, drains and stops. */
export class Mix implements Administered {
  private readonly pipeline: Pipeline;
  private readonly claims: FixedClaims;
  private readonly agreement: Agreement;
  private handshakes: HandshakePool;
  private stopping = false;
  private readonly rechecking: NodeJS.Timeout;

  constructor(private readonly options: MixOptions) {
    const { settings, credentials, metrics, log } = options;
    const { cascadeName, position, mixes: length } = settings;
    const policy = position === length ? exitPolicyOf(settings) : undefined;
    const shared: PipelineOptions = {
      ...{ settings, credentials, metrics, log },
      connector: policy && connectorOf(settings, policy),
      draining: () => this.agreement.draining,
      onNews: (news) => this.agreement.hear(news),
    };
    this.pipeline =
      settings.strategy === LOCKSTEP
        ? new LockstepPipeline(shared)
        : new ChannelPipeline(shared, (hello) => {
            const { standing, draining } = this.agreement;
            return standing?.cascade && !draining
              ? this.handshakes.answer(standing.cascade.id, hello)
              : undefined;
          });
    const { strategy, sharesChannels } = this.pipeline;
    const asExit = { exitPolicy: policy?.published(), sharesChannels };
    this.claims = { cascadeName, position, length, strategy, entryAddresses: [], ...asExit };
    this.agreement = new Agreement(this.pipeline.adjacent, (...change) => this.follow(...change));
    this.handshakes = this.createHandshakes();
    this.rechecking = setInterval(
      () => this.recheck(),
      Math.min(RECHECK_MS, settings.statementLifetime / 10),
    );
  }

  get entry(): AdministeredEntry | undefined {
    return this.pipeline.entry;
  }

  async start(): Promise<{ link: Address; entry?: Address }> {
    const { settings, credentials } = this.options;
    const entry = settings.entryListen && (await this.pipeline.logins?.listen(settings.entryListen));
    const published =
      entry === undefined ? [] : settings.entryAddress.length > 0 ? settings.entryAddress : [entry];
    const claims = { ...this.claims, entryAddresses: published.map(formatAddress) };
    this.agreement.membership = new Membership(claims, settings.statementLifetime, credentials);
    return { link: await this.pipeline.adjacent.start(settings.linkListen), entry };
  }

  /** To be called when the identity or the trust store has changed. */
  recheck(): void {
    const { keyFingerprint } = this.options.credentials.identity.current.certificates[0];
    if (!keyFingerprint.equals(this.handshakes.keyFingerprint)) {
      void this.handshakes.close();
      this.handshakes = this.createHandshakes();
      this.pipeline.adjacent.dropAll('the key has changed');
    }
    this.pipeline.logins?.reloadCredentials();
    this.agreement.assess();
    this.pipeline.adjacent.recheck(this.agreement.standing?.cascade?.signed);
  }

  setDraining(draining: boolean): void {
    if (this.agreement.draining === draining || this.stopping) return;
    this.agreement.draining = draining;
    this.options.log.info(draining ? 'draining' : 'no longer draining');
    this.agreement.assess();
  }

  whyNotReady(): string | undefined {
    return this.agreement.whyNotReady();
  }

  summary(): Summary {
    const { cascadeName, position, length, strategy } = this.claims;
    const whyNotReady = this.whyNotReady();
    return {
      ...{ cascadeName, position, length },
      cascadeId: this.agreement.standing?.cascade?.id ?? '',
      strategy: strategy?.name ?? '',
      keyFingerprint: this.handshakes.keyFingerprint.toString('hex'),
      ready: whyNotReady === undefined,
      whyNotReady: whyNotReady ?? '',
      draining: this.agreement.draining,
      channels: this.pipeline.channelCount,
    };
  }

  gauges(): MixGauges {
    const { adjacent, exit, cohorts } = this.pipeline;
    const expiries = this.options.credentials.identity.current.certificates.map(({ notAfter }) => +notAfter);
    return {
      ...this.summary(),
      users: this.entry?.users.size ?? 0,
      cohorts,
      exitConnections: exit?.connectionCount ?? 0,
      certificateExpiry: new Date(Math.min(...expiries)),
      linksUp: {
        ...(adjacent.previous && { previous: adjacent.previous.link !== undefined }),
        ...(adjacent.next && { next: adjacent.next.link !== undefined }),
      },
    };
  }

  /** Lets open streams finish, for `drainMs` at most, and then frees everything. */
  async stop(drainMs: number): Promise<void> {
    this.setDraining(true);
    this.stopping = true;
    const deadline = performance.now() + drainMs;
    while (this.pipeline.isBusy && performance.now() < deadline) await sleep(DRAIN_POLL_MS);
    if (drainMs > 0) await sleep(DRAINED_LINGER_MS);
    this.agreement.membership = undefined;
    clearInterval(this.rechecking);
    await Promise.all([this.pipeline.stop(), this.handshakes.close()]);
  }

  private createHandshakes(): HandshakePool {
    const { settings, credentials, log } = this.options;
    const onError = (): void => log.error('a handshake thread failed');
    return new HandshakePool(
      credentials.identity.current,
      settings.position,
      handshakeThreadsOf(settings),
      onError,
    );
  }

  private follow(standing: Standing, renewed: boolean, before: Standing | undefined): void {
    const { cascade, fault } = standing;
    const { log, onStanding } = this.options;
    const isAnother = cascade?.id !== before?.cascade?.id;
    this.pipeline.follow(cascade, standing.draining, renewed);
    if (isAnother && cascade !== undefined) log.info({ cascadeId: cascade.id }, 'the cascade is whole');
    if (fault !== undefined && fault !== before?.fault)
      log.warn({ cause: fault }, 'the descriptor is refused');
    onStanding(standing, renewed, before);
  }
}
