// What both versions of docs/protocol.md share, for the clients that are written from that page alone.
// Like them, it imports nothing from libs or services.
import * as crypto from 'node:crypto';
import { on, once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as tls from 'node:tls';
import { MixStatement } from '#gen/mixcascade/directory/v1/statement';
import { ClientControl, MixControl } from '#gen/mixcascade/entry/v1/entry';

export const FRAME = { create: 1, cell: 2, release: 3, control: 16, keepAlive: 17 };

export const concat = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const sha256 = (...parts) =>
  crypto
    .createHash('sha256')
    .update(concat(...parts))
    .digest();
export const padded = (bytes, length) => Buffer.concat([bytes], length);
export const uint16 = (value) => [value >> 8, value & 0xff];
export const isZero = (bytes) => bytes.every((byte) => byte === 0);
const fingerprintOf = (key) => sha256(key.export({ type: 'spki', format: 'der' }));

export function expectSigned(key, label, bytes, signature) {
  expect(key.asymmetricKeyType).toBe('ed25519');
  expect(crypto.verify(null, concat(label, [0], bytes), key, signature)).toBe(true);
}

/** Of RFC 5280, this checks only the chain of signatures. */
function verifyDescriptor(documents, root, protocolVersion) {
  const mixes = documents.map(({ body, signature, certificates }) => {
    const path = [...certificates.map((der) => new crypto.X509Certificate(der)), root];
    path.slice(1).forEach((issuer, index) => expect(path[index].verify(issuer.publicKey)).toBe(true));
    const key = path[0].publicKey;
    expect(path[0].ca).toBe(false);
    expectSigned(key, 'mixcascade/v1/statement', body, signature);
    return { key, fingerprint: fingerprintOf(key), statement: MixStatement.decode(body) };
  });
  const { cascadeName, strategy, entryAddresses } = mixes[0].statement;
  mixes.forEach(({ statement, fingerprint }, index) => {
    expect(statement.expiresAtMs).toBeGreaterThan(Date.now());
    expect(statement).toMatchObject({
      cascadeName,
      strategy: { name: strategy.name },
      position: index + 1,
      length: mixes.length,
      protocolVersion,
      cellBytes: 2048,
      cipherSuite: 'X25519-MLKEM768-HKDFSHA256-CHACHA20POLY1305',
      keyFingerprint: fingerprint,
      previousKeyFingerprint: mixes[index - 1]?.fingerprint ?? Buffer.alloc(0),
      nextKeyFingerprint: mixes[index + 1]?.fingerprint ?? Buffer.alloc(0),
    });
  });
  const id = sha256('mixcascade/v1/cascade', [0], cascadeName, [0], ...mixes.map((mix) => mix.fingerprint));
  return { id, mixes, entry: entryAddresses[0] };
}

function nonceOf(number) {
  const nonce = Buffer.alloc(12);
  nonce.writeBigUInt64LE(BigInt(number), 4);
  return nonce;
}

export function seal(key, number, plain, data = Buffer.alloc(0)) {
  const cipher = crypto.createCipheriv('chacha20-poly1305', key, nonceOf(number));
  cipher.setAAD(data, { plaintextLength: plain.length });
  return concat(cipher.update(plain), cipher.final(), cipher.getAuthTag());
}

export function unseal(key, number, sealed) {
  const cipher = crypto.createDecipheriv('chacha20-poly1305', key, nonceOf(number));
  cipher.setAuthTag(sealed.subarray(-16));
  return concat(cipher.update(sealed.subarray(0, -16)), cipher.final());
}

async function* framesOf(socket) {
  let bytes = Buffer.alloc(0);
  for await (const [chunk] of on(socket, 'data', { close: ['close'] })) {
    bytes = concat(bytes, chunk);
    while (bytes.length >= 2 && bytes.length >= 2 + bytes.readUInt16BE()) {
      const end = 2 + bytes.readUInt16BE();
      yield { kind: bytes[2], body: bytes.subarray(3, end) };
      bytes = bytes.subarray(end);
    }
  }
}

/** Gives the cascade and the link once `Welcome` has come. */
export async function logIn(cleanup, { descriptor, trust }, login) {
  const root = new crypto.X509Certificate(readFileSync(join(trust, 'mix', 'root.crt')));
  const file = JSON.parse(readFileSync(descriptor, 'utf8'));
  expect(file.format).toBe('mixcascade-descriptor/1');
  const decode = (text) => Buffer.from(text, 'base64');
  const documents = file.statements.map(({ body, signature, certificates }) => ({
    body: decode(body),
    signature: decode(signature),
    certificates: certificates.map(decode),
  }));
  const { id, mixes, entry } = verifyDescriptor(documents, root, login.protocolVersion);

  const [host, port] = entry.split(':');
  const socket = tls.connect({ host, port: Number(port), minVersion: 'TLSv1.3', rejectUnauthorized: false });
  cleanup.add(() => socket.destroy());
  await once(socket, 'secureConnect');
  expect(fingerprintOf(socket.getPeerX509Certificate().publicKey)).toEqual(mixes[0].fingerprint);

  const frames = framesOf(socket);
  const write = (kind, body) => socket.write(concat(uint16(1 + body.length), [kind], body));
  const unset = { memberKey: Buffer.alloc(0), rateClass: 0 };
  write(FRAME.control, ClientControl.encode({ login: { ...unset, ...login, cascadeId: id } }).finish());
  const first = (await frames.next()).value;
  expect(first.kind).toBe(FRAME.control);
  const { statements } = MixControl.decode(first.body).welcome.cascade;
  expect(verifyDescriptor(statements, root, login.protocolVersion).id).toEqual(id);
  return { id, mixes, socket, frames, write };
}
