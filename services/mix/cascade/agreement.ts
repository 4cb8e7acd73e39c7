import { SignedCascade } from '#gen/mixcascade/directory/v1/statement';
import { Report } from '#gen/mixcascade/link/v1/link';
import { AdjacentMixes } from '../link/adjacent-mixes';
import { Membership, type Standing, type Surroundings } from './membership';

/** A neighbour that keeps changing its mind gets this little of the mix's time. */
const MIN_ASSESS_INTERVAL_MS = 20;

export type NeighbourNews = Partial<Pick<Surroundings, 'fromPrevious' | 'fromNext'>>;
/** `renewed` says whether the descriptor has changed. */
export type OnStanding = (standing: Standing, renewed: boolean, before: Standing | undefined) => void;

/** Keeps the mix's standing up to date with what its neighbours say, and tells them of it. */
export class Agreement {
  /** Set while the mix runs. */
  membership: Membership | undefined;
  standing: Standing | undefined;
  draining = false;
  private heard: NeighbourNews = {};
  private assessing: NodeJS.Timeout | undefined;

  constructor(
    private readonly adjacent: Pick<AdjacentMixes, 'previous' | 'next'>,
    private readonly onStanding: OnStanding,
  ) {}

  hear(news: NeighbourNews): void {
    this.heard = { ...this.heard, ...news };
    this.assessing ??= setTimeout(() => this.assess(), MIN_ASSESS_INTERVAL_MS);
  }

  assess(): void {
    clearTimeout(this.assessing);
    this.assessing = undefined;
    const { previous, next } = this.adjacent;
    const [{ fromPrevious, fromNext }, { draining, standing: before }] = [this.heard, this];
    const keys = { previousKey: previous?.keyFingerprint, nextKey: next?.keyFingerprint };
    const standing = this.membership?.assess({ ...keys, fromPrevious, fromNext, draining }, Date.now());
    if (standing === undefined) return;
    this.standing = standing;
    previous?.link?.announce({ report: standing.toPrevious }, Report.encode(standing.toPrevious).finish());
    next?.link?.announce({ cascade: standing.toNext }, SignedCascade.encode(standing.toNext).finish());
    this.onStanding(standing, !bytesOf(standing).equals(bytesOf(before)), before);
  }

  whyNotReady(): string | undefined {
    const { previous, next } = this.adjacent;
    if (this.draining) return 'draining';
    if (previous && !previous.link) return `no link to the previous mix: ${previous.whyDown}`;
    if (next && !next.link) return `no link to the next mix: ${next.whyDown}`;
    if (this.standing?.fault !== undefined) return `the descriptor is refused: ${this.standing.fault}`;
    return this.standing?.cascade === undefined ? 'the rest of the cascade is not ready' : undefined;
  }
}

function bytesOf(standing: Standing | undefined): Buffer {
  return Buffer.from(SignedCascade.encode(standing?.cascade?.signed ?? { statements: [] }).finish());
}
