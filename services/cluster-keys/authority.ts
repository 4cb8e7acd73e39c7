// One class's root and operator, with a ledger of what the operator has issued. A key that was renewed has
// several live certificates, and revoking the key must reach them all.
import { createPublicKey, type KeyObject } from 'node:crypto';
import { explaining, InputError } from '#libs/input';
import {
  certificatesToPem,
  crlToPem,
  type Identity,
  identityOf,
  privateKeyToPem,
  readCertificates,
  readCrls,
  readPrivateKey,
} from '#libs/pki/formats';
import {
  checkedCountry,
  checkedNamePart,
  DEFAULT_DAYS,
  generateKey,
  issueCrl,
  issueLeaf,
  issueOperator,
  issueRoot,
  type SubjectName,
} from '#libs/pki/issuing';
import { type Certificate, type Crl, DAY_MS, distinct, isCa, parseHost, SubjectKey } from '#libs/pki/x509';
import type { Data, Stored } from './kubernetes';
import type { KeyClass, LeafPlan, Plan } from './plan';

/** A certificate is renewed when this share of its life is left. */
const RENEWAL_SHARE = 1 / 3;

export class Authority {
  private readonly root: Identity;
  private readonly operator: Identity;
  private ledger: Certificate[];
  private crls: Crl[];

  /**
   * Takes up what the Secret holds, makes what it lacks, renews what is due and revokes what the plan lists.
   */
  constructor(
    readonly keyClass: KeyClass,
    stored: Stored,
    private readonly plan: Plan,
  ) {
    const entry = <T>(name: string, read: (bytes: Buffer) => T): T | undefined =>
      readEntry(stored, `${keyClass}-${name}`, read);
    const caKey = (name: string): KeyObject => {
      const key = entry(`${name}.key`, readPrivateKey);
      if (key !== undefined || entry('root.pem', readCertificates) === undefined) return key ?? this.newKey();
      throw new InputError(`secrets/${stored.name} has lost ${keyClass}-${name}.key; restore it`);
    };
    this.ledger = entry('issued.pem', readCertificates) ?? [];
    this.crls = entry('crl.pem', readCrls) ?? [];
    this.root = this.currentRoot(caKey('root'), entry('root.pem', readCertificates) ?? []);
    this.operator = this.currentOperator(caKey('operator'), entry('operator.pem', readCertificates) ?? []);
    this.ledger = distinct([...this.ledger, ...this.operator.certificates]);
    this.revokeListed();
  }

  /** The pin by which neighbours know every mix of this operator. */
  get operatorPin(): string {
    return this.operator.certificates[0].keyFingerprint.toString('hex');
  }

  get trustPem(): string {
    return certificatesToPem(this.root.certificates) + this.crls.map(crlToPem).join('');
  }

  get data(): Data {
    const entries = {
      'root.key': privateKeyToPem(this.root.privateKey),
      'root.pem': certificatesToPem(this.root.certificates),
      'operator.key': privateKeyToPem(this.operator.privateKey),
      'operator.pem': certificatesToPem(this.operator.certificates),
      'issued.pem': certificatesToPem(this.ledger.filter((each) => isLive(each) || this.isListed(each))),
      ...(this.crls.length > 0 && { 'crl.pem': this.crls.map(crlToPem).join('') }),
    };
    return Object.fromEntries(
      Object.entries(entries).map(([name, pem]) => [`${this.keyClass}-${name}`, pem]),
    );
  }

  hasIssued(fingerprint: string): boolean {
    return this.ledger.some((each) => !isCa(each) && each.keyFingerprint.toString('hex') === fingerprint);
  }

  /** What a leaf's Secret should hold. Its key is replaced only if it is revoked. */
  leafData(leaf: LeafPlan, stored: Stored): Data {
    const held = readEntry(stored, 'tls.key', readPrivateKey);
    const privateKey = held === undefined || this.isRevoked(held) ? this.newKey() : held;
    const certificates = readEntry(stored, 'tls.crt', readCertificates) ?? [];
    if (this.suits(leaf, identityOf(privateKey, certificates))) return {};
    const issued = issueLeaf(this.operator, { ...leaf, privateKey, days: this.plan.days });
    this.ledger.push(issued.certificates[0]);
    return { 'tls.key': privateKeyToPem(privateKey), 'tls.crt': certificatesToPem(issued.certificates) };
  }

  /** Many gRPC libraries offer no Ed25519 in TLS, and only our own code connects to a mix. */
  private newKey(): KeyObject {
    return generateKey(this.keyClass === 'mix' ? 'ed25519' : 'p256');
  }

  private currentRoot(privateKey: KeyObject, certificates: Certificate[]): Identity {
    const held = identityOf(privateKey, certificates);
    if (held !== undefined && !isDue(held.certificates[0], DEFAULT_DAYS.root)) return held;
    // Roots of several releases meet in one trust store, so each has a name of its own.
    const mark = SubjectKey.of(createPublicKey(privateKey)).material.subarray(-6).toString('hex');
    return issueRoot({ privateKey, commonName: `mixcascade ${this.keyClass} root ${mark}` });
  }

  private currentOperator(privateKey: KeyObject, certificates: Certificate[]): Identity {
    const { name, country } = this.plan.operator;
    const wanted: SubjectName = {
      commonName: `${this.keyClass} operator ${this.root.certificates[0].keyFingerprint.toString('hex', 0, 6)}`,
      organisation: checkedNamePart(name),
      country: country === '' ? undefined : checkedCountry(country),
    };
    const held = identityOf(privateKey, certificates);
    if (held !== undefined && !isDue(held.certificates[0], DEFAULT_DAYS.operator)) {
      const { subject } = held.certificates[0];
      if (subject.organisation === wanted.organisation && subject.country === wanted.country) return held;
    }
    return issueOperator(this.root, { ...wanted, privateKey });
  }

  private suits(leaf: LeafPlan, held: Identity | undefined): boolean {
    if (held === undefined) return false;
    const [certificate, issuer] = held.certificates;
    const hosts = leaf.hosts.map((host) => parseHost(host, { wildcard: true }).value);
    return (
      !isDue(certificate, this.plan.days) &&
      issuer?.der.equals(this.operator.certificates[0].der) === true &&
      certificate.altNames.map(({ value }) => value).join() === hosts.join()
    );
  }

  /** A CRL speaks for one issuer's name, so an operator that was renamed has one for each. */
  private revokeListed(): void {
    const nextUpdate = this.root.certificates[0].notAfter;
    for (const operator of this.ledger.filter(isCa)) {
      const name = operator.subject.key;
      const previous = this.crls.find(({ issuer }) => issuer.key === name);
      const revoke = this.ledger.filter(
        (each) => each.issuer.key === name && this.isListed(each) && !this.isOnCrl(each),
      );
      if (revoke.length === 0 && (previous?.nextUpdate ?? Infinity) >= nextUpdate.getTime()) continue;
      const signer: Identity = { privateKey: this.operator.privateKey, certificates: [operator] };
      const crl = issueCrl(signer, { revoke, previous, nextUpdate });
      this.crls = [...this.crls.filter((each) => each !== previous), crl];
    }
  }

  private isListed(certificate: Certificate): boolean {
    return this.plan.revoke.includes(certificate.keyFingerprint.toString('hex'));
  }

  private isOnCrl({ issuer, serialNumber }: Certificate): boolean {
    return this.crls.some(({ entries }) => entries.get(issuer.key)?.has(serialNumber));
  }

  private isRevoked(privateKey: KeyObject): boolean {
    const { id } = SubjectKey.of(createPublicKey(privateKey));
    return this.ledger.some((each) => each.key.id === id && this.isOnCrl(each));
  }
}

function readEntry<T>({ kind, name, data }: Stored, key: string, read: (bytes: Buffer) => T): T | undefined {
  const text = data[key] ?? '';
  return text === '' ? undefined : explaining(`${key} of ${kind}/${name}`, () => read(Buffer.from(text)));
}

function isLive({ notAfter }: Certificate): boolean {
  return notAfter.getTime() > Date.now();
}

function isDue({ notAfter }: Certificate, lifeDays: number): boolean {
  return notAfter.getTime() - Date.now() < lifeDays * DAY_MS * RENEWAL_SHARE;
}
