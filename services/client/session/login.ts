import { once } from 'node:events';
import type { Duplex } from 'node:stream';
import { connect, type TLSSocket } from 'node:tls';
import type { SignedCascade } from '#gen/mixcascade/directory/v1/statement';
import { ClientControl, type Login, MixControl, type Welcome } from '#gen/mixcascade/entry/v1/entry';
import { type VerifiedCascade, verifyCascade } from '#libs/descriptor';
import { codeOf } from '#libs/input';
import {
  controlFrame,
  FrameReader,
  linkBefore,
  MAX_FRAME_BYTES,
  protocolVersionOf,
  ProtocolError,
  readFirstControl,
} from '#libs/onion';
import type { TrustStore } from '#libs/pki/trust';
import { keyFingerprintOf } from '#libs/pki/x509';
import { Kicked } from '../errors';

/** A connection on which the first mix has accepted the client. */
export interface LoggedIn {
  readonly socket: TLSSocket;
  /** Holds whatever followed the welcome. */
  readonly inbox: FrameReader;
  readonly welcome: Welcome;
  /** As the welcome has it, which may be newer than the one that was asked for. */
  readonly cascade: VerifiedCascade;
}

/** Takes `transport` over. It is destroyed if the login fails. */
export async function logIn(
  transport: Duplex,
  expected: VerifiedCascade,
  trust: TrustStore,
  signal: AbortSignal,
  asMember?: Pick<Login, 'memberKey' | 'rateClass'>,
): Promise<LoggedIn> {
  // The descriptor names the key, so no certificate authority has a say and no name is sent.
  const socket = connect({ socket: transport, minVersion: 'TLSv1.3', rejectUnauthorized: false });
  const hangUp = (): void => void socket.destroy();
  socket.on('error', hangUp).once('close', () => transport.destroy());
  socket.once('end', hangUp);
  transport.on('error', hangUp).once('close', hangUp);
  signal.addEventListener('abort', hangUp);
  try {
    await secured(socket);
    checkKey(socket, expected);
    const protocolVersion = protocolVersionOf(expected.strategy);
    const login = { protocolVersion, cascadeId: Buffer.from(expected.id, 'hex'), ...asMember };
    socket.write(controlFrame(ClientControl.encode(ClientControl.create({ login })).finish()));

    const inbox = new FrameReader(linkBefore(1, expected.mixes.length), MAX_FRAME_BYTES);
    const { welcome, kick } = readMixControl(await readFirstControl(socket, inbox));
    if (kick !== undefined) throw new Kicked(kick.reason);
    if (welcome?.cascade === undefined) throw new ProtocolError('the first mix sent no welcome');
    return { socket, inbox, welcome, cascade: verifyRenewal(welcome.cascade, expected, trust) };
  } catch (error) {
    hangUp();
    throw signal.aborted ? new Error('the first mix did not answer in time') : error;
  } finally {
    signal.removeEventListener('abort', hangUp);
  }
}

export function readMixControl(body: Buffer): MixControl {
  try {
    return MixControl.decode(body);
  } catch {
    throw new ProtocolError('a control message is malformed');
  }
}

/** A descriptor from the first mix may renew the one that the user chose, and may not weaken it. */
export function verifyRenewal(
  signed: SignedCascade,
  chosen: VerifiedCascade,
  trust: TrustStore,
): VerifiedCascade {
  const cascade = verifyCascade(signed, trust, Date.now());
  if (cascade.id !== chosen.id)
    throw new ProtocolError('the first mix sent the descriptor of another cascade');
  if (cascade.strategy !== chosen.strategy) {
    throw new ProtocolError(
      `the cascade's strategy is now ${cascade.strategy}, so a new descriptor is needed`,
    );
  }
  return cascade;
}

async function secured(socket: TLSSocket): Promise<void> {
  const closed = new AbortController();
  socket.once('close', () => closed.abort());
  await once(socket, 'secureConnect', { signal: closed.signal }).catch((error: unknown) => {
    throw new Error(`the TLS handshake with the first mix failed (${codeOf(error) ?? 'closed'})`);
  });
}

function checkKey(socket: TLSSocket, { mixes: [first] }: VerifiedCascade): void {
  const key = socket.getPeerX509Certificate()?.publicKey;
  if (key === undefined || !keyFingerprintOf(key).equals(first.statement.keyFingerprint)) {
    throw new Error("the server at the entry address does not have the first mix's key");
  }
}
