import { isDeepStrictEqual } from 'node:util';
import type { Identity } from '#libs/pki/formats';
import { signAnnouncement } from './announcement';
import { type KindName, KINDS, MAX_CLOCK_LEAD_MS, type Subject } from './kinds';
import type { Outbox } from './outbox';

const CHECK_INTERVAL_MS = 5000;

interface Published {
  readonly subject: Subject;
  readonly identity: Identity;
  readonly name: string;
  readonly signedAtMs: number;
}

/** Signs one key's entries: on change, with a renewed certificate, and again before they expire. */
export class Publisher {
  private readonly published = new Map<KindName, Published>();
  private readonly timer = setInterval(() => this.renew(), CHECK_INTERVAL_MS).unref();
  private lastIssuedAtMs = 0;

  constructor(
    private readonly identity: { readonly current: Identity },
    private readonly outboxes: readonly Pick<Outbox, 'put'>[],
  ) {}

  /** Without a subject the entry is withdrawn, as it is when its id changes with the key or the `name`. */
  set(kind: KindName, subject: Subject | undefined, name = ''): void {
    const identity = this.identity.current;
    const known = this.published.get(kind);
    const next = subject && { subject, identity, name, signedAtMs: Date.now() };
    if (known !== undefined && (next === undefined || keyOf(kind, known) !== keyOf(kind, next))) {
      this.published.delete(kind);
      this.post(kind, known, 'withdraw');
    }
    if (next === undefined || (known !== undefined && stillServes(kind, known, next))) return;
    this.published.set(kind, next);
    this.post(kind, next, 'list');
  }

  close(): void {
    clearInterval(this.timer);
  }

  private renew(): void {
    for (const [kind, { subject, name }] of [...this.published]) this.set(kind, subject, name);
  }

  private post(kind: KindName, entry: Published, wish: 'list' | 'withdraw'): void {
    const { lifetimeMs } = KINDS[kind];
    const now = Date.now();
    // A clock that was far ahead and is put right must not leave later announcements in the future.
    const isNear = this.lastIssuedAtMs - now < MAX_CLOCK_LEAD_MS;
    const issuedAtMs = (this.lastIssuedAtMs = isNear ? Math.max(this.lastIssuedAtMs + 1, now) : now);
    const expiresAtMs = wish === 'list' ? issuedAtMs + lifetimeMs : 0;
    const announcement = signAnnouncement(entry.identity, entry.subject, { issuedAtMs, expiresAtMs });
    for (const outbox of this.outboxes) {
      outbox.put(keyOf(kind, entry), { announcement, relay: undefined }, lifetimeMs);
    }
  }
}

function keyOf(kind: KindName, { identity, name }: Published): string {
  return [kind, identity.certificates[0].keyFingerprint.toString('hex'), name].join(' ');
}

function stillServes(kind: KindName, known: Published, next: Published): boolean {
  return (
    known.identity === next.identity &&
    Math.abs(next.signedAtMs - known.signedAtMs) < KINDS[kind].renewAfterMs &&
    isDeepStrictEqual(known.subject, next.subject)
  );
}
