import { status } from '@grpc/grpc-js';
import { LRUCache } from 'lru-cache';
import type { AnnounceRequest } from '#gen/mixcascade/infoservice/v1/infoservice';
import { QuotaError, type Store, StoreUnavailableError } from '#libs/database';
import { VerificationError } from '#libs/descriptor';
import type { ClaimedAnnouncement, KindName } from '#libs/infoservice-client';
import {
  assembleAnnouncement,
  InfoServiceError,
  MAX_CLOCK_LEAD_MS,
  MINUTE_MS,
  readAnnouncement,
  relayIdOf,
} from '#libs/infoservice-client';
import { FairLimiter } from '#libs/listener';
import { isRecent, type Listing, listingOf, type Listings } from './listings';
import type { Verifier, VouchedDocument } from './verifier';

/** How often an announcement is passed on at most. Further InfoServices get it by comparing versions. */
export const MAX_HOPS = 8;
const MAX_IN_PROGRESS = 256;
const RELAY_IDS_KEPT = 16_384;
/** An operator's keys together may announce this many times as often as one key. */
const OPERATOR_RATE_FACTOR = 20;

export type Outcome = 'changed' | 'unchanged' | 'invalid' | 'limited' | 'unavailable';

export interface AdmissionOptions {
  readonly listings: Listings;
  readonly store: Pick<Store, 'limit'>;
  readonly verifier: Pick<Verifier, 'verify'>;
  readonly maxAnnouncementsPerMinute: number;
  readonly now: () => number;
  readonly onOutcome: (outcome: Outcome) => void;
  readonly onChanged: (kind: KindName, listing: Listing, hopsToLive: number) => void;
}

/** The one way into the directory: for mixes, neighbours, imports and this InfoService's own entry. */
export class Admission {
  private readonly checks = new FairLimiter(MAX_IN_PROGRESS);
  private readonly acceptedRelayIds = new LRUCache<string, true>({ max: RELAY_IDS_KEPT });
  private readonly writes = new Map<string, Promise<boolean>>();

  constructor(private readonly options: AdmissionOptions) {}

  /**
   * Says whether anything changed. Fails with an `InfoServiceError`. `network` is the caller's; what this
   * InfoService fetches or announces itself has none.
   */
  async announce(request: AnnounceRequest, network = 'own'): Promise<boolean> {
    const place = new AbortController();
    const leave = this.checks.join(network, () => place.abort(busy()));
    if (leave === undefined) place.abort(busy());
    try {
      const changed = await this.admit(request, place.signal);
      this.options.onOutcome(changed ? 'changed' : 'unchanged');
      return changed;
    } catch (error) {
      const refusal = refusalFor(error);
      const isLimited = refusal.code === status.RESOURCE_EXHAUSTED;
      this.options.onOutcome(refusal.isOutage ? 'unavailable' : isLimited ? 'limited' : 'invalid');
      throw refusal;
    } finally {
      leave?.();
    }
  }

  private async admit({ announcement, relay }: AnnounceRequest, placeLost: AbortSignal): Promise<boolean> {
    const { verifier, now, onChanged } = this.options;
    if (relay !== undefined && this.acceptedRelayIds.has(relay.id.toString('hex'))) return false;
    if (announcement === undefined) throw new VerificationError('it is missing');
    const claimed = readAnnouncement(announcement);
    checkAge(claimed, now());
    // One after another, so that a forgery costs one check.
    const documents: VouchedDocument[] = [];
    for (const { signed, purpose } of claimed.documents) {
      placeLost.throwIfAborted();
      documents.push(await verifier.verify(signed, purpose));
    }
    const listing = listingOf(
      assembleAnnouncement(claimed, documents, now()),
      documents.map(({ holder }) => holder),
    );

    const changed = await this.storeOnce(claimed.kind, listing);
    this.acceptedRelayIds.set(relayIdOf(announcement).toString('hex'), true);
    const hopsLeft = Math.min(relay?.hopsToLive ?? MAX_HOPS, MAX_HOPS);
    if (changed && hopsLeft > 0) onChanged(claimed.kind, listing, hopsLeft - 1);
    return changed;
  }

  /** Anyone can repeat an announcement, so neither a known nor a racing copy counts against its signer. */
  private async storeOnce(kind: KindName, listing: Listing): Promise<boolean> {
    const known = this.options.listings[kind].remembered(listing.id);
    if (known !== undefined && known.version >= listing.version) return false;
    const key = `${kind} ${listing.id} ${listing.version}`;
    const racing = this.writes.get(key);
    if (racing !== undefined) return racing.then(() => false);
    const write = this.store(kind, listing).finally(() => this.writes.delete(key));
    this.writes.set(key, write);
    return write;
  }

  private async store(kind: KindName, listing: Listing): Promise<boolean> {
    const { listings, maxAnnouncementsPerMinute: max } = this.options;
    const { id: keyId, operatorId } = listing.signer;
    const endsLiveEntry = listing.expiresAtMs === 0 && listings[kind].get(listing.id) !== undefined;
    if (!endsLiveEntry) {
      await this.countUse('key', keyId, max);
      await this.countUse('operator', operatorId, max * OPERATOR_RATE_FACTOR);
    }
    return listings[kind].update(listing, operatorId);
  }

  private async countUse(of: 'key' | 'operator', id: string, max: number): Promise<void> {
    const waitMs = await this.options.store.limit(`announce:${of}:${id}`, { max, windowMs: MINUTE_MS });
    if (waitMs === 0) return;
    const advice = `try again in ${Math.ceil(waitMs / 1000)} s`;
    throw new InfoServiceError(
      status.RESOURCE_EXHAUSTED,
      `one ${of} may announce ${max} times a minute; ${advice}`,
    );
  }
}

function busy(): InfoServiceError {
  return new InfoServiceError(status.UNAVAILABLE, 'too many announcements are being checked');
}

function checkAge({ kind, body: { issuedAtMs } }: ClaimedAnnouncement, now: number): void {
  const seconds = Math.round(Math.abs(now - issuedAtMs) / 1000);
  if (issuedAtMs > now + MAX_CLOCK_LEAD_MS) {
    throw new VerificationError(`it is dated ${seconds} s ahead; check the announcer's clock`);
  }
  if (!isRecent(kind, issuedAtMs, now)) {
    throw new VerificationError(
      `it has expired: it was issued ${seconds} s ago, or the announcer's clock is slow`,
    );
  }
}

function refusalFor(error: unknown): InfoServiceError {
  if (error instanceof InfoServiceError) return error;
  if (error instanceof VerificationError) {
    return new InfoServiceError(status.INVALID_ARGUMENT, `the announcement is refused: ${error.message}`);
  }
  if (error instanceof QuotaError) return new InfoServiceError(status.RESOURCE_EXHAUSTED, error.message);
  // The cause is in the log. It may name the operator's own hosts.
  if (error instanceof StoreUnavailableError) {
    return new InfoServiceError(status.UNAVAILABLE, "the InfoService's store is unavailable");
  }
  throw error;
}
