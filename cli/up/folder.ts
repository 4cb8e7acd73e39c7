// The folder of `mixcascade up`:
//   trust/CLASS/root.crt    what clients are given
//   keys/NAME.key, .crt     the roots, an operator for each mix, and the services
// What is there is kept, so that the roots and the cascade's id outlast a restart.
import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { fileError, replaceFile } from '#libs/input';
import {
  certificatesToPem,
  type Identity,
  loadIdentity,
  privateKeyToPem,
  readInputFile,
  readPrivateKey,
} from '#libs/pki/formats';
import { generateKey, issueLeaf, issueOperator, type IssueOptions, issueRoot } from '#libs/pki/issuing';
import { DAY_MS } from '#libs/pki/x509';

const RENEW_BEFORE_MS = 30 * DAY_MS;
/** One machine is one operator, whatever its certificates are called. */
const ORGANISATION = 'mixcascade up';
const LOOPBACK = ['localhost', '127.0.0.1'];

export interface KeyFiles {
  readonly key: string;
  readonly cert: string;
}

export interface UpFolder {
  readonly trust: string;
  readonly mixes: readonly (KeyFiles & { readonly pin: string })[];
  readonly infoservice: KeyFiles;
  readonly forwarderCaptcha: KeyFiles;
}

interface Kept extends KeyFiles {
  readonly identity: Identity;
  readonly isNew: boolean;
}

export async function prepareFolder(folder: string, mixCount: number): Promise<UpFolder> {
  const root = async (documentClass: string): Promise<Kept> => {
    const kept = await keep(folder, `${documentClass}-root`, undefined, issueRoot);
    await write(
      join(folder, 'trust', documentClass, 'root.crt'),
      certificatesToPem(kept.identity.certificates),
    );
    return kept;
  };
  const leaf = async (name: string, under: Kept): Promise<KeyFiles & { pin: string }> => {
    const operator = await keep(folder, `${name}-operator`, under, (options) =>
      issueOperator(under.identity, options),
    );
    const { key, cert } = await keep(folder, name, operator, (options) =>
      issueLeaf(operator.identity, { ...options, hosts: LOOPBACK }),
    );
    return { key, cert, pin: operator.identity.certificates[0].keyFingerprint.toString('hex') };
  };

  const [mixRoot, directoryRoot] = [await root('mix'), await root('infoservice')];
  return {
    trust: join(folder, 'trust'),
    mixes: await Promise.all(
      Array.from({ length: mixCount }, (_, index) => leaf(`mix-${index + 1}`, mixRoot)),
    ),
    infoservice: await leaf('infoservice', directoryRoot),
    forwarderCaptcha: await leaf('forwarder-captcha', directoryRoot),
  };
}

/** A key is never replaced. Its certificate is, when it is about to lapse or its issuer's is new. */
async function keep(
  folder: string,
  name: string,
  issuer: Kept | undefined,
  issue: (options: IssueOptions) => Identity,
): Promise<Kept> {
  const [key, cert] = [join(folder, 'keys', `${name}.key`), join(folder, 'keys', `${name}.crt`)];
  const known = existsSync(key) && existsSync(cert) ? await loadIdentity(key, cert) : undefined;
  const lasts = known?.certificates.every(
    ({ notAfter }) => notAfter.getTime() > Date.now() + RENEW_BEFORE_MS,
  );
  if (known !== undefined && lasts === true && issuer?.isNew !== true)
    return { key, cert, identity: known, isNew: false };
  if (!existsSync(key)) await write(key, privateKeyToPem(generateKey()), 0o600);
  const privateKey = await readInputFile(key, readPrivateKey);
  const identity = issue({ commonName: name, organisation: ORGANISATION, privateKey });
  await write(cert, certificatesToPem(identity.certificates));
  return { key, cert, identity, isNew: true };
}

async function write(path: string, content: string, mode?: number): Promise<void> {
  await mkdir(dirname(path), { recursive: true }).catch((error: unknown) => {
    throw fileError('write', dirname(path), error);
  });
  await replaceFile(path, content, mode);
}
