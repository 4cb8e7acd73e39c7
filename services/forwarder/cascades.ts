import { messageOf } from '#libs/input';
import type { IpRange } from '#libs/net';
import type { Logger } from '#libs/telemetry';
import { Backoff } from '#libs/timing';
import { isOutOfReach, type KnownCascade } from './first-mix';

const REFRESH_INTERVAL_MS = 60_000;
const FIRST_RETRY_MS = 250;

/** Gives only cascades that it has just verified. In an outage it fails only once none of them is valid. */
export interface CascadeSource {
  read(): Promise<{
    readonly cascades: readonly { readonly cascade: KnownCascade }[];
    readonly refusals: readonly string[];
  }>;
  close(): void;
}

/** The cascades that this forwarder relays to, kept up to date. */
export class KnownCascades {
  private listed: readonly KnownCascade[] = [];
  private cause: string | undefined = 'no InfoService has been asked yet';
  private readonly backoff = new Backoff(FIRST_RETRY_MS, REFRESH_INTERVAL_MS);
  private timer?: NodeJS.Timeout;
  private outOfReach = new Set<string>();
  private closed = false;

  /** `onChange` is called when there comes to be a cascade, and when there ceases to be one. */
  constructor(
    private readonly source: CascadeSource,
    private readonly privateRanges: readonly IpRange[],
    private readonly log: Logger,
    private readonly onChange: () => void,
  ) {
    void this.refresh();
  }

  list(): KnownCascade[] {
    const now = Date.now();
    return this.listed.filter(({ expiresAt }) => expiresAt > now);
  }

  whyNone(): string | undefined {
    return this.list().length > 0 ? undefined : `no cascade is known: ${this.cause ?? 'all have expired'}`;
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
    this.source.close();
  }

  private warnOfUnreachable(): void {
    const ids = this.listed.filter((each) => isOutOfReach(each, this.privateRanges)).map(({ id }) => id);
    for (const cascade of ids.filter((id) => !this.outOfReach.has(id))) {
      this.log.warn(
        { cascade },
        'users cannot reach this cascade: none of its entry addresses is public or within --private-ranges',
      );
    }
    this.outOfReach = new Set(ids);
  }

  private async refresh(): Promise<void> {
    const [countBefore, liveBefore, causeBefore] = [this.listed.length, this.list().length, this.cause];
    try {
      const { cascades, refusals } = await this.source.read();
      this.listed = cascades.map(({ cascade }) => cascade);
      this.cause = cascades.length > 0 ? undefined : (refusals[0] ?? 'the InfoServices list none');
    } catch (error) {
      this.listed = [];
      this.cause = messageOf(error);
    }
    if (this.closed) return;
    this.warnOfUnreachable();
    const { length } = this.listed;
    if (this.cause === undefined) this.backoff.reset();
    else if (this.cause !== causeBefore) this.log.warn({ cause: this.cause }, 'got no cascade; trying again');
    if (length > 0 && length !== countBefore) this.log.info({ cascades: length }, 'relaying to cascades');
    if ([countBefore, liveBefore].some((count) => (count === 0) !== (length === 0))) this.onChange();
    this.timer = setTimeout(
      () => void this.refresh(),
      this.cause === undefined ? REFRESH_INTERVAL_MS : this.backoff.nextMs(),
    );
  }
}
