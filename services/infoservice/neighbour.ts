import { status } from '@grpc/grpc-js';
import { LRUCache } from 'lru-cache';
import type { SignedDocument } from '#gen/mixcascade/directory/v1/statement';
import type { AnnounceRequest } from '#gen/mixcascade/infoservice/v1/infoservice';
import type { Store } from '#libs/database';
import type { InfoServiceConnection, KindName } from '#libs/infoservice-client';
import { ENTRY_ID, InfoServiceError, KIND_NAMES, KINDS, Outbox, relayIdOf } from '#libs/infoservice-client';
import { messageOf } from '#libs/input';
import type { Logger } from '#libs/telemetry';
import { MAX_HOPS } from './admission';
import { isRecent, type Listing, type Listings } from './listings';

const REPAIRS_AT_ONCE = 8;
const REFUSALS_KEPT = 16_384;
/** A neighbour can list any number of versions, and each costs a call. */
const MAX_REPAIRS_PER_KIND = 20_000;

export interface NeighbourOptions {
  readonly listings: Listings;
  readonly store: Pick<Store, 'limit'>;
  readonly announce: (request: AnnounceRequest) => Promise<boolean>;
  readonly repairIntervalMs: number;
  readonly now: () => number;
  readonly log: Logger;
}

/** Another InfoService. It gets each accepted entry at once, and comparing versions repairs the rest. */
export class Neighbour {
  readonly outbox: Outbox;
  /** Why this replica's last comparison failed. */
  private fault: string | undefined;
  /** Versions that either side found invalid, as happens when they trust different roots. */
  private readonly refused = new LRUCache<string, true>({ max: REFUSALS_KEPT });
  private timer: NodeJS.Timeout | undefined;
  private closed = false;

  constructor(
    private readonly connection: InfoServiceConnection,
    private readonly options: NeighbourOptions,
  ) {
    this.outbox = new Outbox(connection, { log: options.log, insist: false });
  }

  get name(): string {
    return this.connection.name;
  }

  get isUp(): boolean {
    return this.fault === undefined && !this.outbox.isOutage;
  }

  pass(kind: KindName, { id, announcement }: Listing, hopsToLive: number): void {
    this.outbox.put(`${kind} ${id}`, relayed(announcement, hopsToLive), KINDS[kind].lifetimeMs);
  }

  /** Compares now, and from then on periodically. */
  startRepairs(): void {
    void this.repair().then(() => {
      if (!this.closed)
        this.timer = setTimeout(() => this.startRepairs(), this.options.repairIntervalMs).unref();
    });
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
    this.outbox.close();
    this.connection.close();
  }

  private async repair(): Promise<void> {
    const { store, repairIntervalMs, log } = this.options;
    let fault: string | undefined;
    try {
      // One replica in each interval is enough.
      const isTaken = (await store.limit(`repair:${this.name}`, { max: 1, windowMs: repairIntervalMs })) > 0;
      if (isTaken && this.fault === undefined) return;
      for (const kind of KIND_NAMES) await this.compare(kind);
    } catch (error) {
      fault = messageOf(error);
    }
    if (fault !== undefined && fault !== this.fault && !this.closed) {
      log.warn({ infoservice: this.name, cause: fault }, 'versions could not be compared');
    }
    this.fault = fault;
  }

  /** It mends both sides, so it is enough that one of two InfoServices names the other. */
  private async compare(kind: KindName): Promise<void> {
    const { listings, announce, now } = this.options;
    const theirs = await this.connection.listVersions(kind);
    const repairs: [key: string, repair: () => Promise<unknown>][] = [];
    const isDue = (key: string, version: number): boolean =>
      isRecent(kind, version, now()) && !this.refused.has(key);
    for (const { id, version, announcement } of listings[kind].listRemembered()) {
      const key = `${kind} ${id} ${version}`;
      if (version <= (theirs.get(id) ?? 0) || !isDue(key, version)) continue;
      repairs.push([key, () => this.connection.announce(relayed(announcement, MAX_HOPS - 1))]);
    }
    for (const [id, version] of theirs) {
      const key = `${kind} ${id} ${version}`;
      if (
        version <= (listings[kind].remembered(id)?.version ?? 0) ||
        !ENTRY_ID.test(id) ||
        !isDue(key, version)
      )
        continue;
      const fetch = async (): Promise<unknown> => {
        const announcement = (await this.connection.get(kind, id, true))?.announcement;
        return announcement && announce({ announcement, relay: undefined });
      };
      repairs.push([key, fetch]);
    }
    const queue = repairs.slice(0, MAX_REPAIRS_PER_KIND).values();
    const work = async (): Promise<void> => {
      for (const [key, repair] of queue)
        await repair().catch((error: unknown) => this.noteRefusal(key, error));
    };
    await Promise.all(Array.from({ length: REPAIRS_AT_ONCE }, work));
  }

  private noteRefusal(key: string, error: unknown): void {
    if (!(error instanceof InfoServiceError) || error.isOutage) throw error;
    if (error.code === status.INVALID_ARGUMENT) this.refused.set(key, true);
  }
}

function relayed(announcement: SignedDocument, hopsToLive: number): AnnounceRequest {
  return { announcement, relay: { id: relayIdOf(announcement), hopsToLive } };
}
