import {
  createPrivateKey,
  createPublicKey,
  generateKeyPair,
  randomBytes,
  X509Certificate,
} from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import forge from 'node-forge';
import { z } from 'zod';
import { SECRET_BYTES } from '#libs/forwarding';
import { fileError, InputError, readTextFile, replaceFile } from '#libs/input';
import { keyFingerprintOf } from '#libs/pki/x509';

const FORMAT = 'mixcascade-forwarder/1';
const MAX_FILE_BYTES = 64 * 1024;
const DAY_MS = 86_400_000;
const VALID_DAYS = 3650;
/** The certificate is dated back at random, so that its age does not tell when the forwarder first ran. */
const MAX_AGE_DAYS = 700;

export interface ForwarderIdentity {
  /** Both in PEM. */
  readonly key: string;
  readonly certificate: string;
  readonly pin: Buffer;
  readonly secret: Buffer;
}

const stored = z.object({
  format: z.literal(FORMAT),
  key: z.string(),
  certificate: z.string(),
  secret: z.base64().transform((text) => Buffer.from(text, 'base64')),
});

/** Reads the identity that users know this forwarder by, and creates it at the first start. */
export async function loadIdentity(file: string): Promise<ForwarderIdentity> {
  if (existsSync(file)) return parseIdentity(await readTextFile(file, MAX_FILE_BYTES), file);
  const identity = await createIdentity();
  const { key, certificate, secret } = identity;
  await mkdir(dirname(file), { recursive: true, mode: 0o700 }).catch((error: unknown) => {
    throw fileError('write', file, error);
  });
  const content = { format: FORMAT, key, certificate, secret: secret.toString('base64') };
  await replaceFile(file, `${JSON.stringify(content, undefined, 2)}\n`, 0o600);
  return identity;
}

/** The certificate is of the kind that Linux distributions make for a new web server: RSA and self-signed. */
export async function createIdentity(): Promise<ForwarderIdentity> {
  const { privateKey, publicKey } = await promisify(generateKeyPair)('rsa', { modulusLength: 2048 });
  const key = privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
  const certificate = forge.pki.createCertificate();
  const name = [{ name: 'commonName', value: 'localhost' }];
  const notBefore = Date.now() - Math.random() * MAX_AGE_DAYS * DAY_MS;
  const serial = randomBytes(20);
  // A DER integer is positive and has no leading zero.
  serial.writeUInt8(1 + (serial.readUInt8(0) % 0x7f), 0);
  certificate.serialNumber = serial.toString('hex');
  certificate.validity = {
    notBefore: new Date(notBefore),
    notAfter: new Date(notBefore + VALID_DAYS * DAY_MS),
  };
  certificate.publicKey = forge.pki.publicKeyFromPem(
    publicKey.export({ type: 'spki', format: 'pem' }).toString(),
  );
  certificate.setSubject(name);
  certificate.setIssuer(name);
  certificate.setExtensions([
    { name: 'basicConstraints', cA: false },
    { name: 'subjectAltName', altNames: [{ type: 2, value: 'localhost' }] },
    { name: 'subjectKeyIdentifier' },
  ]);
  certificate.sign(forge.pki.privateKeyFromPem(key), forge.md.sha256.create());
  return {
    key,
    certificate: forge.pki.certificateToPem(certificate).replaceAll('\r', ''),
    pin: keyFingerprintOf(publicKey),
    secret: randomBytes(SECRET_BYTES),
  };
}

function parseIdentity(text: string, file: string): ForwarderIdentity {
  try {
    const { key, certificate, secret } = stored.parse(JSON.parse(text));
    const isWhole = new X509Certificate(certificate).checkPrivateKey(createPrivateKey(key));
    if (isWhole && secret.length === SECRET_BYTES) {
      return { key, certificate, secret, pin: keyFingerprintOf(createPublicKey(key)) };
    }
  } catch {
    // The parsers' messages may quote the key, so none is passed on.
  }
  throw new InputError(
    `${file} is not a forwarder's identity; delete it to get a new one, which makes earlier invitations void`,
  );
}
