import { createHash } from 'node:crypto';
import { MixStatement, SignedCascade, type SignedDocument } from '#gen/mixcascade/directory/v1/statement';
import { InputError, messageOf, printable } from '#libs/input';
import { cohortLimitsOf, SLICE_LABEL, type SliceCascade } from '#libs/lockstep';
import { type Address, parseAddress } from '#libs/net';
import type { Rounds } from '#libs/onion';
import {
  CELL_BYTES,
  CIPHER_SUITE,
  LOCKSTEP,
  MAX_MIXES,
  MIN_MIXES,
  protocolVersionOf,
  roundsOf,
} from '#libs/onion';
import type { Identity } from '#libs/pki/formats';
import type { TrustStore } from '#libs/pki/trust';
import { type Certificate, verifyBytes } from '#libs/pki/x509';
import type { ValueKind } from '#libs/settings';
import type { Purpose, VerifiedDocument } from './document';
import { check, signDocument, VerificationError, verifyDocument } from './document';

export const STATEMENT_LABEL = 'mixcascade/v1/statement';
export const STATEMENT_PURPOSE: Purpose = { label: STATEMENT_LABEL, documentClass: 'mix' };
const CASCADE_ID_LABEL = 'mixcascade/v1/cascade';

/** A descriptor travels in one frame, with the rest of a welcome. */
export const MAX_DESCRIPTOR_BYTES = 60_000;
export const MAX_ENTRY_ADDRESSES = 8;
const CASCADE_NAME = /^[\p{L}\p{N}](?:[\p{L}\p{N} ._-]{0,61}[\p{L}\p{N}])?$/u;

export interface VerifiedMix {
  readonly statement: MixStatement;
  readonly certificate: Certificate;
  /** The mix's certificate, then its issuers in order. */
  readonly path: readonly Certificate[];
}

declare const verified: unique symbol;

/** Only `verifyCascade` and `assembleCascade` make one. */
export interface VerifiedCascade {
  readonly [verified]: true;
  /** In hex. It stays the same for as long as the name and the mixes' keys do. */
  readonly id: string;
  readonly name: string;
  readonly strategy: string;
  /** Those of the first mix, if the strategy has rounds. */
  readonly rounds: Rounds | undefined;
  /** Set if the strategy is lockstep. */
  readonly lockstep: SliceCascade | undefined;
  readonly mixes: readonly [VerifiedMix, ...VerifiedMix[]];
  readonly entryAddresses: readonly Address[];
  /** When the first of its statements expires, in milliseconds since 1970. */
  readonly expiresAt: number;
  readonly signed: SignedCascade;
}

export const cascadeName: ValueKind<string> = {
  placeholder: 'NAME',
  parse(text) {
    if (CASCADE_NAME.test(text)) return text;
    throw new InputError('it must be up to 63 letters and digits, with spaces, dots or dashes between them');
  },
};

export type Claims = Omit<MixStatement, 'protocolVersion' | 'cipherSuite' | 'cellBytes' | 'keyFingerprint'>;

export function signStatement(identity: Identity, claims: Claims): SignedDocument {
  const statement = MixStatement.create({
    ...claims,
    protocolVersion: protocolVersionOf(claims.strategy?.name),
    cipherSuite: CIPHER_SUITE,
    cellBytes: CELL_BYTES,
    keyFingerprint: identity.certificates[0].keyFingerprint,
  });
  return signDocument(identity, STATEMENT_LABEL, MixStatement.encode(statement).finish());
}

/** Checks every statement's signature and path, and that together they make one cascade. */
export function verifyCascade(signed: SignedCascade, trust: TrustStore, now: number): VerifiedCascade {
  checkSize(signed);
  const documents = signed.statements.map((statement, index) =>
    aboutMix(index, () => verifyDocument(statement, STATEMENT_PURPOSE, trust, now)),
  );
  return assembleCascade(documents, now);
}

/** For a caller that has had each statement verified, for `STATEMENT_PURPOSE`. */
export function assembleCascade(documents: readonly VerifiedDocument[], now: number): VerifiedCascade {
  const signed = { statements: documents.map((document) => document.signed) };
  checkSize(signed);
  const mixes = documents.map((document, index) => aboutMix(index, () => readStatement(document, now)));
  const [first] = mixes as [VerifiedMix];
  mixes.forEach((mix, index) => aboutMix(index, () => checkPlace(mix, index, mixes, first.statement)));

  const id = createHash('sha256').update(`${CASCADE_ID_LABEL}\0${first.statement.cascadeName}\0`);
  for (const mix of mixes) id.update(mix.statement.keyFingerprint);
  const idBytes = id.digest();
  const strategy = first.statement.strategy?.name ?? '';
  const cascade: Omit<VerifiedCascade, typeof verified> = {
    id: idBytes.toString('hex'),
    name: first.statement.cascadeName,
    strategy,
    rounds: aboutMix(0, () => verifying(() => roundsOf(first.statement.strategy))),
    lockstep: strategy === LOCKSTEP ? verifying(() => sliceCascadeOf(idBytes, mixes)) : undefined,
    mixes: [first, ...mixes.slice(1)],
    entryAddresses: aboutMix(0, () => entryAddressesOf(first.statement)),
    expiresAt: Math.min(...mixes.map((mix) => mix.statement.expiresAtMs)),
    signed,
  };
  return cascade as VerifiedCascade;
}

/** Checks one verified statement by itself. */
export function readStatement({ signed, path }: VerifiedDocument, now: number): VerifiedMix {
  const statement = decodeStatement(signed.body);
  const [certificate] = path;
  const { protocolVersion, cipherSuite, cellBytes, expiresAtMs } = statement;
  check(statement.keyFingerprint.equals(certificate.keyFingerprint), 'it names a key that did not sign it');
  check(
    protocolVersion === protocolVersionOf(statement.strategy?.name),
    `it is for protocol version ${protocolVersion}`,
  );
  check(cipherSuite === CIPHER_SUITE, `it is for the cipher suite "${printable(cipherSuite)}"`);
  check(cellBytes === CELL_BYTES, `it is for cells of ${cellBytes} bytes`);
  check(CASCADE_NAME.test(statement.cascadeName), "the cascade's name is malformed");
  check(/^[a-z-]{1,32}$/.test(statement.strategy?.name ?? ''), 'it names no strategy');
  check(!Number.isNaN(new Date(expiresAtMs).getTime()), 'its expiry is no date');
  check(expiresAtMs > now, `it expired at ${new Date(expiresAtMs).toISOString()}`);
  return { statement, certificate, path };
}

function decodeStatement(body: Buffer): MixStatement {
  try {
    return MixStatement.decode(body);
  } catch {
    throw new VerificationError('it is not a statement');
  }
}

function checkSize(signed: SignedCascade): void {
  const { length } = signed.statements;
  check(
    length >= MIN_MIXES && length <= MAX_MIXES,
    `a cascade has ${MIN_MIXES} to ${MAX_MIXES} mixes, and this has ${length}`,
  );
  check(
    SignedCascade.encode(signed).finish().length <= MAX_DESCRIPTOR_BYTES,
    `the descriptor is larger than ${MAX_DESCRIPTOR_BYTES} bytes`,
  );
}

function checkPlace(
  { statement }: VerifiedMix,
  index: number,
  mixes: readonly VerifiedMix[],
  first: MixStatement,
): void {
  const keyAt = (place: number): Buffer => mixes[place]?.statement.keyFingerprint ?? Buffer.alloc(0);
  const { position, length, cascadeName: name } = statement;
  check(name === first.cascadeName, `it is for the cascade "${name}"`);
  check(position === index + 1 && length === mixes.length, `it is for position ${position} of ${length}`);
  check(statement.strategy?.name === first.strategy?.name, 'it names another strategy than the first mix');
  check(statement.previousKeyFingerprint.equals(keyAt(index - 1)), 'it names another previous mix');
  check(statement.nextKeyFingerprint.equals(keyAt(index + 1)), 'it names another next mix');
  check(
    mixes.findIndex((mix) => mix.statement.keyFingerprint.equals(statement.keyFingerprint)) === index,
    'its key is that of an earlier mix',
  );
  check(position < length || statement.exitPolicy !== undefined, 'it has no exit policy');
}

function entryAddressesOf({ entryAddresses }: MixStatement): Address[] {
  const count = entryAddresses.length;
  check(
    count >= 1 && count <= MAX_ENTRY_ADDRESSES,
    `it must have 1 to ${MAX_ENTRY_ADDRESSES} entry addresses`,
  );
  try {
    return entryAddresses.map((address) => parseAddress(address));
  } catch {
    throw new VerificationError('an entry address is malformed');
  }
}

function sliceCascadeOf(id: Buffer, mixes: readonly VerifiedMix[]): SliceCascade {
  return {
    id,
    limits: cohortLimitsOf(mixes.map(({ statement }) => statement.strategy?.parameters ?? {})),
    verifiers: mixes.map(
      ({ certificate }) =>
        (bytes, signature) =>
          verifyBytes(certificate.publicKey, SLICE_LABEL, bytes, signature),
    ),
  };
}

function verifying<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw new VerificationError(messageOf(error));
  }
}

function aboutMix<T>(index: number, step: () => T): T {
  try {
    return step();
  } catch (error) {
    if (!(error instanceof VerificationError)) throw error;
    throw new VerificationError(`the statement of mix ${index + 1} is refused: ${error.message}`);
  }
}
