import { setTimeout as sleep } from 'node:timers/promises';
import type { SignedDocument } from '#gen/mixcascade/directory/v1/statement';
import type { VerifiedCascade } from '#libs/descriptor';
import type { Address } from '#libs/net';
import type { Identity } from '#libs/pki/formats';
import type { Logger } from '#libs/telemetry';
import { InfoServiceConnection, type Trust } from './connection';
import { MINUTE_MS } from './kinds';
import { type Counters, LoadHistory } from './load';
import { Outbox } from './outbox';
import { Publisher } from './publisher';

const WITHDRAWAL_TIMEOUT_MS = 3000;

export interface AnnouncerOptions {
  readonly addresses: readonly Address[];
  readonly identity: { readonly current: Identity };
  readonly trust: Trust;
  readonly log: Logger;
  /** A first mix's exact figures. They are read once a minute, and published rounded. */
  readonly counters?: () => Counters;
}

/** All that a mix wants listed. What was there before and is left out now is withdrawn. */
export interface Presence {
  readonly statement?: SignedDocument;
  /** Only from the first mix, and only while the cascade takes users. */
  readonly cascade?: VerifiedCascade;
  /** Only from the last mix: the IP addresses that destinations see. */
  readonly exitAddresses?: readonly string[];
}

/** Keeps a mix listed at several InfoServices. One that is down holds up neither the others nor the mix. */
export class Announcer {
  private readonly connections: InfoServiceConnection[];
  private readonly outboxes: Outbox[];
  private readonly publisher: Publisher;
  private readonly history = new LoadHistory();
  private readonly sampler = setInterval(() => this.sample(), MINUTE_MS).unref();
  private presence: Presence = {};
  private stopped = false;

  constructor(private readonly options: AnnouncerOptions) {
    const { addresses, identity, trust, log } = options;
    this.connections = addresses.map((address) => new InfoServiceConnection(address, trust));
    this.outboxes = this.connections.map((connection) => new Outbox(connection, { log, insist: true }));
    this.publisher = new Publisher(identity, this.outboxes);
  }

  /** Cheap when nothing has changed, so it may be called on any event. */
  update(presence: Presence): void {
    if (this.stopped || this.outboxes.length === 0) return;
    this.presence = presence;
    const { statement, cascade, exitAddresses = [] } = presence;
    if (cascade !== undefined && this.history.recent.length === 0) this.readCounters();
    const { recent } = this.history;
    this.publisher.set('mixes', statement && { mix: statement });
    this.publisher.set('cascades', cascade && { cascade: cascade.signed }, cascade?.id);
    this.publisher.set('statuses', cascade && { status: { cascadeId: cascade.id, recent } });
    const exits = { exitAddresses: { addresses: [...exitAddresses] } };
    this.publisher.set('exit-addresses', exitAddresses.length > 0 ? exits : undefined);
  }

  /** Withdraws everything. It waits a few seconds at most, since entries also expire by themselves. */
  async stop(): Promise<void> {
    this.update({});
    this.stopped = true;
    clearInterval(this.sampler);
    this.publisher.close();
    const flushed = Promise.all(this.outboxes.map((outbox) => outbox.flush()));
    await Promise.race([flushed, sleep(WITHDRAWAL_TIMEOUT_MS, undefined, { ref: false })]);
    for (const part of [...this.outboxes, ...this.connections]) part.close();
  }

  private sample(): void {
    if (this.history.recent.length === 0) return;
    this.readCounters();
    this.update(this.presence);
  }

  private readCounters(): void {
    const counters = this.options.counters?.();
    if (counters !== undefined) this.history.sample(counters);
  }
}
