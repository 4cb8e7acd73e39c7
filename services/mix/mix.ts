import { setTimeout as sleep } from 'node:timers/promises';
import { SignedCascade } from '#gen/mixcascade/directory/v1/statement';
import { Report } from '#gen/mixcascade/link/v1/link';
import type { VerifiedCascade } from '#libs/descriptor';
import { type Address, formatAddress } from '#libs/net';
import { secureRandom } from '#libs/onion';
import type { Logger } from '#libs/telemetry';
import type { Administered, Summary } from './admin/server';
import { Membership, type Standing } from './cascade/membership';
import type { Entry } from './entry/entry';
import { connectorOf, exitPolicyOf } from './exit/settings';
import { HandshakePool } from './handshakes/pool';
import type { Credentials } from './link/credentials';
import type { MixGauges, MixMetrics } from './metrics';
import { planMixing } from './mixing/plan';
import { Pipeline } from './pipeline/pipeline';
import { handshakeThreadsOf, type MixSettings } from './settings';

/** How often certificates and statements are checked for expiry. */
const RECHECK_MS = 30_000;
/** A neighbour that keeps changing its mind gets this little of the mix's time. */
const MIN_ASSESS_INTERVAL_MS = 20;
const DRAIN_POLL_MS = 50;
/** Lets the last cells of a drained mix get out of its mixers and links. */
const DRAINED_LINGER_MS = 100;

export interface MixOptions {
  readonly settings: MixSettings;
  readonly credentials: Credentials;
  readonly metrics: MixMetrics;
  readonly log: Logger;
  /** `renewed` says whether the descriptor has changed. */
  readonly onStanding: (standing: Standing, renewed: boolean) => void;
}

/** One mix's life: it joins its cascade, follows its certificates, drains and stops. */
export class Mix implements Administered {
  private readonly pipeline: Pipeline;
  private readonly claims: ConstructorParameters<typeof Membership>[0];
  private membership: Membership | undefined;
  private standing: Standing | undefined;
  private handshakes: HandshakePool;
  private keyFingerprint: Buffer;
  private draining = false;
  private stopping = false;
  private assessing: NodeJS.Timeout | undefined;
  private readonly rechecking: NodeJS.Timeout;

  constructor(private readonly options: MixOptions) {
    const { settings, credentials, metrics, log } = options;
    const { cascadeName, position, mixes: length } = settings;
    const plan = planMixing(settings, secureRandom);
    const policy = position === length ? exitPolicyOf(settings) : undefined;
    const exitPolicy = policy?.published();
    this.claims = { cascadeName, position, length, strategy: plan.published, exitPolicy, entryAddresses: [] };
    this.pipeline = new Pipeline({
      ...{ settings, plan, credentials, metrics, log },
      connector: policy && connectorOf(settings, policy),
      answer: (hello) => this.answer(hello),
      draining: () => this.draining,
      onChange: () => this.assessSoon(),
    });
    this.keyFingerprint = credentials.identity.current.certificates[0].keyFingerprint;
    this.handshakes = this.createHandshakes();
    this.rechecking = setInterval(
      () => this.recheck(),
      Math.min(RECHECK_MS, settings.statementLifetime / 10),
    );
  }

  get entry(): Entry | undefined {
    return this.pipeline.entry;
  }

  async start(): Promise<{ link: Address; entry?: Address }> {
    const { settings, credentials } = this.options;
    const entry = settings.entryListen && (await this.pipeline.door?.listen(settings.entryListen));
    const published =
      entry === undefined ? [] : settings.entryAddress.length > 0 ? settings.entryAddress : [entry];
    const claims = { ...this.claims, entryAddresses: published.map(formatAddress) };
    this.membership = new Membership(claims, settings.statementLifetime, credentials);
    return { link: await this.pipeline.links.start(settings.linkListen), entry };
  }

  /** To be called when the identity or the trust store has changed. */
  recheck(): void {
    const { keyFingerprint } = this.options.credentials.identity.current.certificates[0];
    if (!keyFingerprint.equals(this.keyFingerprint)) {
      this.keyFingerprint = keyFingerprint;
      void this.handshakes.close();
      this.handshakes = this.createHandshakes();
      this.pipeline.links.dropAll('the key has changed');
    }
    this.pipeline.door?.reloadCredentials();
    this.assess();
    this.pipeline.links.recheck(this.standing?.cascade?.signed);
  }

  setDraining(draining: boolean): void {
    if (this.draining === draining || this.stopping) return;
    this.draining = draining;
    this.options.log.info(draining ? 'draining' : 'no longer draining');
    this.assess();
  }

  whyNotReady(): string | undefined {
    const { previous, next } = this.pipeline.links;
    if (this.draining) return 'draining';
    if (previous && !previous.link) return `no link to the previous mix: ${previous.whyDown}`;
    if (next && !next.link) return `no link to the next mix: ${next.whyDown}`;
    if (this.standing?.fault !== undefined) return `the descriptor is refused: ${this.standing.fault}`;
    return this.standing?.cascade === undefined ? 'the rest of the cascade is not ready' : undefined;
  }

  summary(): Summary {
    const { cascadeName, position, length, strategy } = this.claims;
    const whyNotReady = this.whyNotReady();
    return {
      ...{ cascadeName, position, length },
      cascadeId: this.standing?.cascade?.id ?? '',
      strategy: strategy?.name ?? '',
      keyFingerprint: this.keyFingerprint.toString('hex'),
      ready: whyNotReady === undefined,
      whyNotReady: whyNotReady ?? '',
      draining: this.draining,
      channels: this.pipeline.relay.channelCount,
    };
  }

  gauges(): MixGauges {
    const { links, exit } = this.pipeline;
    const expiries = this.options.credentials.identity.current.certificates.map(({ notAfter }) => +notAfter);
    return {
      ...this.summary(),
      users: this.entry?.users.size ?? 0,
      exitConnections: exit?.connectionCount ?? 0,
      certificateExpiry: new Date(Math.min(...expiries)),
      linksUp: {
        ...(links.previous && { previous: links.previous.link !== undefined }),
        ...(links.next && { next: links.next.link !== undefined }),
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
    this.membership = undefined;
    clearInterval(this.rechecking);
    await Promise.all([this.pipeline.stop(), this.handshakes.close()]);
    clearTimeout(this.assessing);
  }

  private createHandshakes(): HandshakePool {
    const { settings, credentials, log } = this.options;
    const onError = (): void => log.error('a handshake thread failed');
    return new HandshakePool(credentials.identity.current.privateKey, handshakeThreadsOf(settings), onError);
  }

  private answer(hello: Buffer): ReturnType<HandshakePool['answer']> {
    const cascade = this.standing?.cascade;
    if (cascade === undefined || this.draining) return undefined;
    const place = { position: this.claims.position, keyFingerprint: new Uint8Array(this.keyFingerprint) };
    return this.handshakes.answer(
      { ...place, cascadeId: new Uint8Array(Buffer.from(cascade.id, 'hex')) },
      hello,
    );
  }

  private assessSoon(): void {
    this.assessing ??= setTimeout(() => this.assess(), MIN_ASSESS_INTERVAL_MS);
  }

  private assess(): void {
    clearTimeout(this.assessing);
    this.assessing = undefined;
    const { links, fromPrevious, fromNext } = this.pipeline;
    const keys = { previousKey: links.previous?.keyFingerprint, nextKey: links.next?.keyFingerprint };
    const standing = this.membership?.assess(
      { ...keys, fromPrevious, fromNext, draining: this.draining },
      Date.now(),
    );
    if (standing === undefined) return;
    const before = this.standing;
    this.standing = standing;
    links.previous?.link?.announce(
      { report: standing.toPrevious },
      Report.encode(standing.toPrevious).finish(),
    );
    links.next?.link?.announce({ cascade: standing.toNext }, SignedCascade.encode(standing.toNext).finish());

    const { cascade, fault } = standing;
    const renewed = !bytesOf(cascade).equals(bytesOf(before?.cascade));
    // No channel outlives the cascade that it was built for, as when a mix further on is revoked.
    if (before?.cascade !== undefined && cascade?.id !== before.cascade.id) this.pipeline.relay.endAll();
    this.pipeline.keepPaceWith(cascade?.rounds);
    this.entry?.update(cascade, standing.draining, renewed);
    const { log, onStanding } = this.options;
    if (cascade && cascade.id !== before?.cascade?.id)
      log.info({ cascadeId: cascade.id }, 'the cascade is whole');
    if (fault !== undefined && fault !== before?.fault)
      log.warn({ cause: fault }, 'the descriptor is refused');
    onStanding(standing, renewed);
  }
}

function bytesOf(cascade: VerifiedCascade | undefined): Buffer {
  return Buffer.from(SignedCascade.encode(cascade?.signed ?? { statements: [] }).finish());
}
