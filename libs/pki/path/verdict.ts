import { type Certificate, formatTime, GRACE_DAYS, Moment, quoted } from '#libs/pki/x509';

/** The numbers up to 9 are AN.ON's. */
export const CODES = {
  NONE: 0,
  VERIFICATION: 1,
  VALIDITY: 2,
  REVOCATION: 3,
  UNKNOWN_CRITICAL_EXTENSION: 4,
  BASIC_CONSTRAINTS_IS_CA: 5,
  BASIC_CONSTRAINTS_IS_NO_CA: 6,
  BASIC_CONSTRAINTS_PATH_TOO_LONG: 7,
  KEY_USAGE: 8,
  VALIDITY_SEVERE: 9,
  NO_TRUSTED_ROOT: 10,
  WEAK_ALGORITHM: 11,
  NAME_CONSTRAINTS: 12,
  POLICY: 13,
  REVOCATION_UNKNOWN: 14,
  EXTENDED_KEY_USAGE: 15,
  NAME_MISMATCH: 16,
  MALFORMED: 17,
  LIMIT_EXCEEDED: 18,
  DOCUMENT_SIGNATURE: 19,
} as const;

export type Code = keyof typeof CODES;

/** Verdicts are cached and shared, so nobody may change one. */
export interface Verdict {
  readonly valid: boolean;
  /** `NONE` exactly if the path is valid. */
  readonly code: Code;
  /** The certificate at fault; the leaf is 0. Undefined if the path is valid. */
  readonly position: number | undefined;
  readonly message: string;
  /** Leaf first, root last. If no root was reached, as far as the path could be followed. */
  readonly path: readonly Certificate[];
  /** The path is valid only because `allowGrace` excused an expired certificate. */
  readonly graceUsed: boolean;
}

/** What is wrong with one certificate. The text follows its name in a sentence. */
export interface Problem {
  readonly code: Exclude<Code, 'NONE'>;
  readonly text: string;
}

export interface Fault extends Problem {
  readonly position: number;
}

export function refusal(code: Problem['code'], message: string): Verdict {
  return { valid: false, code, position: 0, message, path: [], graceUsed: false };
}

export function verdictOf({ code, position, text }: Fault, path: readonly Certificate[]): Verdict {
  const subject = path[position]?.subject;
  const message = `The certificate ${subject ? `${quoted(subject)} ` : ''}${text}.`;
  return { valid: false, code, position, message, path, graceUsed: false };
}

export function validVerdict(leaf: Certificate, path: readonly Certificate[], moment: Moment): Verdict {
  const expired = path.find(({ notAfter }) => moment.isAfter(notAfter.getTime()));
  const message =
    expired === undefined
      ? `The certificate ${quoted(leaf.subject)} is valid.`
      : `The path is accepted within the ${GRACE_DAYS} days of grace: the certificate ` +
        `${quoted(expired.subject)} expired on ${formatTime(expired.notAfter)}. Renew it.`;
  return { valid: true, code: 'NONE', position: undefined, message, path, graceUsed: expired !== undefined };
}
