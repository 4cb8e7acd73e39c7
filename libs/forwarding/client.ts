import { once } from 'node:events';
import { type ClientRequest, type IncomingMessage, request } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { connect, type TLSSocket } from 'node:tls';
import type { SignedCascade } from '#gen/mixcascade/directory/v1/statement';
import { codeOf, readBounded } from '#libs/input';
import { type Address, dialTcp, formatAddress } from '#libs/net';
import { keyFingerprintOf } from '#libs/pki/x509';
import { bodyStream } from './body-stream';
import { decodeCascadeList } from './cascade-list';
import { addressesOf, type Invitation } from './invitation';
import { CASCADES_PATH, CHECK_PATH, loginFor, MAX_CASCADE_LIST_BYTES, STATUS } from './protocol';

export type Dial = (address: Address, signal: AbortSignal) => Promise<Socket>;

/** A blocked address often gives no answer at all, so the next one is tried alongside after this long. */
const HEAD_START_MS = 500;

/** Its message names the cause, and never the forwarder's address. */
class ForwarderError extends Error {
  override readonly name = 'ForwarderError';
}

const REFUSALS: Partial<Record<number, string>> = {
  [STATUS['not-found']]: 'does not accept the secret; it may have a new one',
  [STATUS['unknown-cascade']]: 'does not relay to this cascade',
  [STATUS['mix-unreachable']]: "cannot reach the cascade's first mix",
  [STATUS.full]: 'has no room for another connection',
};

interface Exchange {
  readonly outgoing: ClientRequest;
  readonly incoming: IncomingMessage;
}

/** Uses one forwarder. It connects to the invitation's addresses and to nothing else, not even to DNS. */
export class ForwarderClient {
  constructor(
    private readonly invitation: Invitation,
    private readonly dial: Dial = dialTcp,
  ) {}

  /** Nothing in them is to be believed until `verifyCascade` has passed it. */
  fetchCascades(signal: AbortSignal): Promise<SignedCascade[]> {
    return this.exchange('GET', CASCADES_PATH, signal, async ({ incoming }) => {
      return decodeCascadeList(await readBounded(incoming, MAX_CASCADE_LIST_BYTES));
    });
  }

  /**
   * Opens a byte stream to the cascade's first mix. `signal` gives up the attempt, and has no effect after.
   */
  openEntry(cascadeId: string, signal: AbortSignal): Promise<Duplex> {
    const path = `${CASCADES_PATH}/${encodeURIComponent(cascadeId)}`;
    return this.exchange('POST', path, signal, ({ incoming, outgoing }) => bodyStream(incoming, outgoing));
  }

  /** Resolves if a forwarder answers. The invitation must hold the check secret in place of the users'. */
  check(signal: AbortSignal): Promise<void> {
    return this.exchange('GET', CHECK_PATH, signal, ({ incoming }) => void incoming.socket.destroy());
  }

  private async exchange<T>(
    method: string,
    path: string,
    signal: AbortSignal,
    use: (exchange: Exchange) => T | Promise<T>,
  ): Promise<T> {
    const { socket, address } = await this.connect(signal);
    const giveUp = (): void => void socket.destroy();
    signal.addEventListener('abort', giveUp);
    try {
      signal.throwIfAborted();
      const headers = {
        host: formatAddress(address),
        authorization: loginFor(socket, this.invitation.secret),
      };
      const outgoing = request({ method, path, headers, createConnection: () => socket });
      outgoing.on('error', () => undefined);
      if (method === 'GET') outgoing.end();
      else outgoing.flushHeaders();
      const [incoming] = (await once(outgoing, 'response', { signal })) as [IncomingMessage];
      const status = incoming.statusCode ?? 0;
      if (status === STATUS.ok) return await use({ outgoing, incoming });
      throw new ForwarderError(`the forwarder ${REFUSALS[status] ?? `answered with status ${status}`}`);
    } catch (error) {
      socket.destroy();
      throw failure('gave no usable answer', error, signal);
    } finally {
      signal.removeEventListener('abort', giveUp);
    }
  }

  /** Gives the first connection on which the pinned key answers. */
  private async connect(signal: AbortSignal): Promise<{ socket: TLSSocket; address: Address }> {
    const race = new AbortController();
    const running = AbortSignal.any([signal, race.signal]);
    let turn: Promise<unknown> = Promise.resolve();
    const attempts = addressesOf(this.invitation).map((address) => {
      const attempt = turn.then(async () => {
        const socket = await this.connectTo(address, running);
        if (race.signal.aborted) socket.destroy();
        race.signal.throwIfAborted();
        race.abort();
        return { socket, address };
      });
      turn = new Promise((resolve) => {
        setTimeout(resolve, HEAD_START_MS).unref();
        attempt.catch(resolve);
      });
      return attempt;
    });
    try {
      return await Promise.any(attempts);
    } catch (error) {
      throw failure('cannot be reached', (error as AggregateError).errors[0], signal);
    }
  }

  private async connectTo(address: Address, signal: AbortSignal): Promise<TLSSocket> {
    signal.throwIfAborted();
    const tcp = await this.dial(address, signal);
    // The pin takes the place of a certificate authority, and nothing is sent until it has been checked.
    const options = { minVersion: 'TLSv1.3', rejectUnauthorized: false } as const;
    const socket = connect({ ...options, socket: tcp, ALPNProtocols: ['http/1.1'] });
    socket.on('error', () => undefined);
    try {
      await once(socket, 'secureConnect', { signal });
      const key = socket.getPeerX509Certificate()?.publicKey;
      if (key !== undefined && keyFingerprintOf(key).equals(this.invitation.pin)) return socket;
      throw new ForwarderError("something other than the forwarder answers at the forwarder's address");
    } catch (error) {
      socket.destroy();
      throw error;
    }
  }
}

function failure(what: string, error: unknown, signal: AbortSignal): ForwarderError {
  if (error instanceof ForwarderError) return error;
  if (signal.aborted) return new ForwarderError('the forwarder did not answer in time');
  const code = codeOf(error);
  return new ForwarderError(`the forwarder ${what}${code === undefined ? '' : ` (${code})`}`);
}
