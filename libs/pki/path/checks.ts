// The checks of RFC 5280, 6.1.3 and 6.1.4, that need no state from the rest of the path.
import { printable } from '#libs/input';
import type { Certificate, DocumentClass, GeneralName, Moment } from '#libs/pki/x509';
import {
  allowsUsage,
  DAY_MS,
  formatIp,
  formatTime,
  GRACE_DAYS,
  hostsOf,
  isCa,
  isSelfIssued,
  KeyUsage,
  nameOfOid,
  NameTag,
  PurposeId,
  usesSha1,
  valuesOf,
} from '#libs/pki/x509';
import type { Link, Path } from './graph';
import type { Problem } from './verdict';

const MAX_NAMES_SHOWN = 5;

export function checkStrength({ certificate, key, isRoot }: Link): Problem | undefined {
  // Nothing rests on a root's own signature.
  const weakness =
    key.weakness ?? (!isRoot && usesSha1(certificate.signed) ? 'a SHA-1 signature' : undefined);
  if (weakness === undefined) return undefined;
  return {
    code: 'WEAK_ALGORITHM',
    text: `has ${weakness}, which is too weak. Replace it, or use allow-weak`,
  };
}

/** 6.1.3 (a)(2). */
export function checkValidity(
  { notBefore, notAfter }: Certificate,
  moment: Moment,
  allowGrace: boolean,
): Problem | undefined {
  if (moment.isBefore(notBefore.getTime())) {
    return { code: 'VALIDITY', text: `is not valid before ${formatTime(notBefore)}. Check the clock` };
  }
  if (!moment.isAfter(notAfter.getTime())) return undefined;
  const expired = `expired on ${formatTime(notAfter)}`;
  if (moment.isAfter(notAfter.getTime() + GRACE_DAYS * DAY_MS)) {
    return { code: 'VALIDITY_SEVERE', text: `${expired}, more than ${GRACE_DAYS} days before. Renew it` };
  }
  return allowGrace ? undefined : { code: 'VALIDITY', text: `${expired}. Renew it` };
}

/** 6.1.4 (o) and 6.1.5 (f). */
export function checkCriticalExtensions({ unknownCritical: [oid] }: Certificate): Problem | undefined {
  if (oid === undefined) return undefined;
  const text = `has the critical extension ${oid}, which is not known here. Have it issued without`;
  return { code: 'UNKNOWN_CRITICAL_EXTENSION', text };
}

/** 6.1.4 (k) and (n). A root of version 1 cannot say that it is a CA; its place in the store does. */
export function checkIssuer({ certificate, isRoot }: Link): Problem | undefined {
  if (!isCa(certificate) && !(isRoot && certificate.version === 1)) {
    return { code: 'BASIC_CONSTRAINTS_IS_NO_CA', text: 'is not a CA, so it cannot issue certificates' };
  }
  if (allowsUsage(certificate, KeyUsage.keyCertSign)) return undefined;
  return { code: 'KEY_USAGE', text: 'lacks the key usage keyCertSign, so it cannot issue certificates' };
}

/** 6.1.4 (l) and (m). */
export function checkPathLength(path: Path, position: number): Problem | undefined {
  const allowed = path[position]?.certificate.basicConstraints?.pathLength ?? Infinity;
  const below = path.slice(1, position).filter(({ certificate }) => !isSelfIssued(certificate)).length;
  if (below <= allowed) return undefined;
  const text = `allows ${allowed} CAs below it, but the path has ${below}`;
  return { code: 'BASIC_CONSTRAINTS_PATH_TOO_LONG', text };
}

export function checkDocumentSigner(leaf: Certificate, documentClass: DocumentClass): Problem | undefined {
  if (!isCa(leaf)) return checkSigningUsage(leaf);
  const text = `is a CA, and a CA cannot sign documents of class ${documentClass}. Use a leaf that it issued`;
  return { code: 'BASIC_CONSTRAINTS_IS_CA', text };
}

export function checkSigningUsage(leaf: Certificate): Problem | undefined {
  if (allowsUsage(leaf, KeyUsage.digitalSignature)) return undefined;
  return { code: 'KEY_USAGE', text: 'lacks the key usage digitalSignature, so it cannot sign documents' };
}

const SIGN_OR_AGREE = KeyUsage.digitalSignature | KeyUsage.keyAgreement;
const SIGN_OR_COMMIT = KeyUsage.digitalSignature | KeyUsage.nonRepudiation;
/** 4.2.1.12: the key usages that go with each purpose. */
const USAGES_OF_PURPOSE: Partial<Record<string, number>> = {
  [PurposeId.serverAuth]: SIGN_OR_AGREE | KeyUsage.keyEncipherment,
  [PurposeId.clientAuth]: SIGN_OR_AGREE,
  [PurposeId.codeSigning]: KeyUsage.digitalSignature,
  [PurposeId.emailProtection]: SIGN_OR_AGREE | SIGN_OR_COMMIT | KeyUsage.keyEncipherment,
  [PurposeId.timeStamping]: SIGN_OR_COMMIT,
  [PurposeId.OCSPSigning]: SIGN_OR_COMMIT,
};

/** As in OpenSSL and browsers, a CA's purposes also bound those of the certificates below it. */
export function checkPurpose(
  certificate: Certificate,
  purpose: string,
  isLeaf: boolean,
): Problem | undefined {
  const name = nameOfOid(PurposeId, purpose);
  const listed = certificate.extendedKeyUsages ?? [purpose];
  if (!listed.includes(purpose) && !listed.includes(PurposeId.anyExtendedKeyUsage)) {
    return { code: 'EXTENDED_KEY_USAGE', text: `lacks the extended key usage ${name}` };
  }
  const usages = USAGES_OF_PURPOSE[purpose];
  if (!isLeaf || usages === undefined || allowsUsage(certificate, usages)) return undefined;
  return { code: 'KEY_USAGE', text: `has no key usage that goes with ${name}` };
}

/** RFC 9525: only alternative names count, and a wildcard stands for one whole label, the first. */
export function checkHost(leaf: Certificate, { tag, value: host }: GeneralName): Problem | undefined {
  const parent = /^[^.]+(\.[^.]+\..+)$/.exec(host)?.[1];
  const matches = (name: string): boolean =>
    tag === NameTag.ip ? name === host : [host, parent && `*${parent}`].includes(name.toLowerCase());
  if (valuesOf(leaf.altNames, tag).some(matches)) return undefined;
  const names = hostsOf(leaf).slice(0, MAX_NAMES_SHOWN).join(', ');
  const instead = names === '' ? 'it has no DNS name or IP address' : `its names include ${printable(names)}`;
  return {
    code: 'NAME_MISMATCH',
    text: `is not for ${tag === NameTag.ip ? formatIp(host) : host}; ${instead}`,
  };
}
