// A CA on disk: NAME.key, NAME.crt, its CRL NAME.crl, and NAME.issued with every certificate that it issued.
// A renewal leaves the old certificate valid, so only that record lets a revocation reach all of a key's.
import { existsSync } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, explaining, fileError, InputError, readFileBounded, replaceFile } from '#libs/input';
import {
  certificatesToPem,
  crlToPem,
  type Identity,
  loadIdentity,
  readCertificates,
  readCrls,
  readInputFile,
  readPrivateKey,
  unpack,
} from '#libs/pki/formats';
import type { Certificate, Crl } from '#libs/pki/x509';
import { distinct, LimitError, MAX_INPUT_BYTES, mayHaveIssued, quoted, REASON_CODES } from '#libs/pki/x509';
import { type CrlOptions, issueCrl } from './issue';

const LOCK_WAIT_MS = 10_000;
const LOCK_RETRY_MS = 50;

/** `ca/root`, `ca/root.crt` and `ca/root.key` all name the same set of files. */
export function stemOf(path: string): string {
  return path.replace(/\.(crt|cer|pem|der|key|csr|req|p12|pfx)$/i, '');
}

export class Authority {
  readonly crlPath: string;
  private readonly recordPath: string;

  private constructor(
    readonly identity: Identity,
    stem: string,
  ) {
    this.crlPath = `${stem}.crl`;
    this.recordPath = `${stem}.issued`;
  }

  /** Runs `job` with the CA to itself: two changes at once could lose a revocation. */
  static async use<T>(
    name: string,
    keyPath: string | undefined,
    job: (authority: Authority) => Promise<T>,
  ): Promise<T> {
    const stem = stemOf(name);
    const certPath = name === stem || /\.key$/i.test(name) ? `${stem}.crt` : name;
    if (keyPath !== undefined) await explaining('--issuer-key', () => readInputFile(keyPath, readPrivateKey));
    const identity = await explaining('--issuer', () => loadIdentity(keyPath ?? `${stem}.key`, certPath));
    const authority = new Authority(identity, stem);
    const lockPath = `${stem}.lock`;
    await lock(lockPath);
    try {
      return await job(authority);
    } finally {
      await rm(lockPath, { force: true });
    }
  }

  /** Notes a new certificate, unless its key has been revoked. `renewed` is the one that it replaces. */
  async record(certificate: Certificate, renewed?: Certificate): Promise<void> {
    const issued = await this.issued();
    const entries = (await this.crl())?.entries.get(certificate.issuer.key);
    const isBarred = ({ key, serialNumber }: Certificate): boolean =>
      key.id === certificate.key.id &&
      (entries?.get(serialNumber)?.reason ?? REASON_CODES.superseded) !== REASON_CODES.superseded;
    const known = renewed === undefined ? issued : [...issued, renewed];
    if (known.some(isBarred)) {
      throw new InputError(`the key of ${quoted(certificate.subject)} has been revoked; it needs a new key`);
    }
    if (!(await this.append(issued, [...known, certificate]))) {
      throw new InputError(`${this.recordPath} is full, so this CA can only revoke; make a new CA`);
    }
  }

  /** Writes the next CRL, and returns the certificates that it revoked. */
  async revoke(
    certificates: readonly Certificate[],
    options: Pick<CrlOptions, 'reason' | 'nextUpdate'>,
  ): Promise<Certificate[]> {
    const keys = new Set(options.reason === 'superseded' ? [] : certificates.map(({ key }) => key.id));
    const issued = await this.issued();
    const revoke = distinct([...certificates, ...issued.filter(({ key }) => keys.has(key.id))]);
    const crl = issueCrl(this.identity, { ...options, revoke, previous: await this.crl() });
    await replaceFile(this.crlPath, crlToPem(crl));
    // The record may lack what another tool issued, and only the record ties a serial number to a key.
    await this.append(issued, certificates);
    return revoke;
  }

  /** Adds those that are new. False if the record could then no longer be read, which a revocation needs. */
  private async append(issued: readonly Certificate[], more: readonly Certificate[]): Promise<boolean> {
    const added = distinct([...issued, ...more]).slice(distinct(issued).length);
    if (added.length === 0) return true;
    const before = existsSync(this.recordPath)
      ? [await readFileBounded(this.recordPath, MAX_INPUT_BYTES)]
      : [];
    const after = Buffer.concat([...before, Buffer.from(certificatesToPem(added))]);
    try {
      unpack(after);
    } catch (error) {
      if (error instanceof LimitError) return false;
      throw error;
    }
    await replaceFile(this.recordPath, after);
    return true;
  }

  /** A CA that was made anew under an old name finds its predecessor's certificates in the record. */
  private async issued(): Promise<Certificate[]> {
    if (!existsSync(this.recordPath)) return [];
    const [ca] = this.identity.certificates;
    const all = await readInputFile(this.recordPath, readCertificates);
    return all.filter((each) => mayHaveIssued(ca, each));
  }

  private async crl(): Promise<Crl | undefined> {
    if (!existsSync(this.crlPath)) return undefined;
    return readInputFile(this.crlPath, (bytes) => {
      const [crl, ...more] = readCrls(bytes);
      const { certificates, others } = unpack(bytes);
      if (more.length + certificates.length + others.length === 0) return crl;
      throw new InputError('it must hold one CRL and nothing else');
    });
  }
}

async function lock(path: string): Promise<void> {
  const deadline = Date.now() + LOCK_WAIT_MS;
  for (;;) {
    try {
      return await writeFile(path, '', { flag: 'wx' });
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw fileError('write', path, error);
    }
    if (Date.now() > deadline)
      throw new InputError(`the CA is in use; if no other command runs, remove ${path}`);
    await sleep(LOCK_RETRY_MS);
  }
}
