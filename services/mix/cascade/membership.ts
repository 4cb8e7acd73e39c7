// How the mixes agree on their cascade:
//   1. A linked mix signs a statement. Reports carry the statements from the last mix to the first.
//   2. The first mix verifies them as a client would, and sends the descriptor down the cascade.
//   3. Each mix verifies it too and reports that. The cascade is ready when the first mix hears it.
import type { SignedCascade, SignedDocument } from '#gen/mixcascade/directory/v1/statement';
import type { Report } from '#gen/mixcascade/link/v1/link';
import type { Claims, VerifiedCascade } from '#libs/descriptor';
import { signStatement, VerificationError, verifyCascade } from '#libs/descriptor';
import type { Identity } from '#libs/pki/formats';
import type { Credentials } from '../link/credentials';

const NO_KEY = Buffer.alloc(0);
const NO_CASCADE: SignedCascade = { statements: [] };
/** A statement is signed anew after this part of its life, so a fresh descriptor has most of it left. */
const RENEW_AFTER = 0.1;

export type FixedClaims = Omit<
  Claims,
  'previousKeyFingerprint' | 'nextKeyFingerprint' | 'version' | 'expiresAtMs'
>;

/** What a mix knows at one moment. A neighbour's key is undefined while there is no link to it. */
export interface Surroundings {
  readonly previousKey: Buffer | undefined;
  readonly nextKey: Buffer | undefined;
  readonly fromPrevious: SignedCascade | undefined;
  readonly fromNext: Report | undefined;
  readonly draining: boolean;
}

export interface Standing {
  readonly statement: SignedDocument | undefined;
  /** Set once this mix and all after it have verified the descriptor. */
  readonly cascade: VerifiedCascade | undefined;
  /** Why the descriptor was refused, if there is one and it was. */
  readonly fault: string | undefined;
  /** Whether this mix or any after it drains. */
  readonly draining: boolean;
  readonly toPrevious: Report;
  readonly toNext: SignedCascade;
}

/** Works out a mix's standing in its cascade. It does no I/O. */
export class Membership {
  private own: { signed: SignedDocument; identity: Identity; keys: Buffer[]; signedAt: number } | undefined;
  private version = 0;

  constructor(
    private readonly claims: FixedClaims,
    private readonly lifetimeMs: number,
    private readonly credentials: Credentials,
  ) {}

  assess(surroundings: Surroundings, now: number): Standing {
    const { fromPrevious, fromNext } = surroundings;
    const isFirst = this.claims.position === 1;
    const isLast = this.claims.position === this.claims.length;
    const previousKey = isFirst ? NO_KEY : surroundings.previousKey;
    const nextKey = isLast ? NO_KEY : surroundings.nextKey;
    const statement = previousKey && nextKey && this.statement(previousKey, nextKey, now);
    const later = fromNext?.statements ?? [];
    const statements = statement !== undefined && (isLast || later.length > 0) ? [statement, ...later] : [];

    const offered = isFirst ? { statements } : fromPrevious;
    let verified: VerifiedCascade | undefined;
    let fault: string | undefined;
    if (statements.length > 0 && offered !== undefined && offered.statements.length > 0) {
      try {
        verified = this.verify(offered, now);
      } catch (error) {
        if (!(error instanceof VerificationError)) throw error;
        fault = error.message;
      }
    }

    const accepted = isLast || fromNext?.acceptedCascadeId.toString('hex') === verified?.id;
    const cascade = accepted ? verified : undefined;
    const draining = surroundings.draining || fromNext?.draining === true;
    const toPrevious = { statements, acceptedCascadeId: Buffer.from(cascade?.id ?? '', 'hex'), draining };
    return { statement, cascade, fault, draining, toPrevious, toNext: verified?.signed ?? NO_CASCADE };
  }

  /** The descriptor may hold an earlier statement of this mix, but it must say the same about its place. */
  private verify(signed: SignedCascade, now: number): VerifiedCascade {
    const cascade = verifyCascade(signed, this.credentials.trust.current, now);
    const listed = cascade.mixes[this.claims.position - 1]?.statement;
    const ownKey = this.credentials.identity.current.certificates[0].keyFingerprint;
    const fits =
      listed !== undefined &&
      ownKey.equals(listed.keyFingerprint) &&
      listed.cascadeName === this.claims.cascadeName &&
      listed.length === this.claims.length &&
      listed.strategy?.name === this.claims.strategy?.name &&
      this.signedFor(listed.previousKeyFingerprint, listed.nextKeyFingerprint);
    if (!fits) throw new VerificationError('it does not have this mix and its neighbours in their places');
    return cascade;
  }

  private signedFor(...keys: Buffer[]): boolean {
    return keys.every((key, index) => this.own?.keys[index]?.equals(key));
  }

  private statement(previousKey: Buffer, nextKey: Buffer, now: number): SignedDocument {
    const identity = this.credentials.identity.current;
    const { own } = this;
    const isFresh = own !== undefined && Math.abs(now - own.signedAt) < this.lifetimeMs * RENEW_AFTER;
    if (isFresh && own.identity === identity && this.signedFor(previousKey, nextKey)) return own.signed;

    // The clock keeps the version growing across restarts.
    this.version = Math.max(this.version + 1, now);
    const signed = signStatement(identity, {
      ...this.claims,
      previousKeyFingerprint: previousKey,
      nextKeyFingerprint: nextKey,
      version: this.version,
      expiresAtMs: now + this.lifetimeMs,
    });
    this.own = { signed, identity, keys: [previousKey, nextKey], signedAt: now };
    return signed;
  }
}
