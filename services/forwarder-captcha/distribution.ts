// A keyed hash of the period and the requester puts all forwarders in an order, and the requester's share is
// the first three. That order alone would show a patient requester more, as forwarders come and go, so what
// has been shown is also written down, and a place in the share is never given to another.
import { createCipheriv, randomInt } from 'node:crypto';
import { type Database, type DatabaseView, QuotaError } from '#libs/database';
import { CaptchaError, type Invitation, invitationTo, ipOf } from '#libs/forwarding';
import { type ForwarderEntry, shareEntry, type ShareEntry } from './entries';
import { HASH_BYTES, type Keys } from './keys';

const SHARE_SIZE = 3;
const RANK_BYTES = 6;

export interface DistributionOptions {
  readonly forwarders: DatabaseView<ForwarderEntry>;
  readonly shares: Database<ShareEntry>;
  readonly keys: Keys;
  readonly periodMs: number;
  readonly now: () => number;
}

interface Pool {
  readonly revision: number;
  readonly byMark: ReadonlyMap<string, ForwarderEntry>;
  /** The marks in the map's order, laid end to end. */
  readonly packedMarks: Buffer;
}

/** Decides which forwarder a requester is shown. */
export class Distribution {
  private cachedPool?: Pool;

  constructor(private readonly options: DistributionOptions) {}

  async pick(requester: string): Promise<Invitation> {
    const { shares, keys, periodMs, now } = this.options;
    const period = Math.floor(now() / periodMs);
    const id = keys.hash('share', periodMs, period, requester);
    const orderKey = Buffer.from(keys.hash('order', periodMs, period, requester), 'hex');
    // Each race that is lost has added one to the share, so the last round has nothing to write.
    for (let round = 0; round <= SHARE_SIZE; round++) {
      const shown = shares.get(id)?.marks ?? [];
      const candidates = this.candidates(shown, orderKey);
      const chosen = candidates[randomInt(Math.max(1, candidates.length))];
      if (chosen === undefined) break;
      const grown = shareEntry({ id, expiresAtMs: (period + 1) * periodMs, marks: [...shown, chosen.mark] });
      if (shown.includes(chosen.mark) || (await this.record(grown))) {
        return invitationOf(chosen, now());
      }
      await shares.refresh();
    }
    throw new CaptchaError('none-available', 'there is no forwarder for you just now');
  }

  private async record(share: ShareEntry): Promise<boolean> {
    try {
      return await this.options.shares.update(share);
    } catch (error) {
      // Whoever can fill the table has seen every forwarder. For the others the order alone keeps the bound.
      if (error instanceof QuotaError) return true;
      throw error;
    }
  }

  private candidates(shown: readonly string[], orderKey: Buffer): ForwarderEntry[] {
    const { byMark, packedMarks } = this.pool();
    const known = shown.flatMap((mark) => byMark.get(mark) ?? []);
    const room = SHARE_SIZE - shown.length;
    if (room <= 0) return known;

    // A mark is one AES block, so one call gives the keyed hash of them all.
    const ranks = createCipheriv('aes-128-ecb', orderKey, null).setAutoPadding(false).update(packedMarks);
    let best: { rank: number; entry: ForwarderEntry }[] = [];
    let offset = 0;
    for (const entry of byMark.values()) {
      const rank = ranks.readUIntBE(offset, RANK_BYTES);
      offset += HASH_BYTES;
      if (rank >= (best[room - 1]?.rank ?? Infinity) || shown.includes(entry.mark)) continue;
      best = [...best, { rank, entry }].sort((a, b) => a.rank - b.rank).slice(0, room);
    }
    return [...known, ...best.map(({ entry }) => entry)];
  }

  private pool(): Pool {
    const { forwarders } = this.options;
    const revision = forwarders.revision();
    if (this.cachedPool?.revision === revision) return this.cachedPool;
    // A forwarder that crashed and registered anew has two entries for a while. The later one counts.
    const byMark = new Map<string, ForwarderEntry>();
    for (const entry of forwarders.list()) {
      if (entry.updatedAtMs >= (byMark.get(entry.mark)?.updatedAtMs ?? 0)) byMark.set(entry.mark, entry);
    }
    const packedMarks = Buffer.from([...byMark.keys()].join(''), 'hex');
    return (this.cachedPool = { revision, byMark, packedMarks });
  }
}

/** An address that has not been checked again in time is left out. The first is the one checked last. */
function invitationOf(entry: ForwarderEntry, now: number): Invitation {
  const current = entry.addresses.filter(({ expiresAtMs }, index) => index === 0 || expiresAtMs > now);
  return invitationTo(
    current.map(({ ip }) => ipOf(ip)),
    entry,
  );
}
