import type { Socket } from 'node:net';
import { asError, codeOf } from '#libs/input';
import { type IpAddress, parseIp } from '#libs/net';
import type { Refusal } from '#libs/onion';
import { type ExitPolicy, normaliseHost } from './policy';

export type Resolve = (name: string, signal: AbortSignal) => Promise<string[]>;
/** Connects to an IP address, never a name. The socket allows half-open connections. */
export type Dial = (address: string, port: number, signal: AbortSignal) => Promise<Socket>;

export class Refused extends Error {
  constructor(readonly refusal: Refusal) {
    super(refusal);
  }
}

/** RFC 8305: how long an attempt runs alone before the next address is tried beside it. */
const ATTEMPT_DELAY_MS = 250;
const MAX_ATTEMPTS_PER_FAMILY = 3;

const REFUSAL_BY_CODE: Partial<Record<string, Refusal>> = {
  ECONNREFUSED: 'connection-refused',
  EHOSTUNREACH: 'host-unreachable',
  ENETUNREACH: 'network-unreachable',
  EADDRNOTAVAIL: 'network-unreachable',
  EAFNOSUPPORT: 'network-unreachable',
  ETIMEDOUT: 'timed-out',
  EMFILE: 'busy',
  ENFILE: 'busy',
};

export function refusalOf(error: unknown): Refusal {
  return error instanceof Refused ? error.refusal : (REFUSAL_BY_CODE[codeOf(error) ?? ''] ?? 'failed');
}

/** Resolves a destination once, checks what it resolved to, and dials exactly that. */
export class Connector {
  constructor(
    private readonly policy: ExitPolicy,
    private readonly resolve: Resolve,
    private readonly dial: Dial,
  ) {}

  async connect(hostText: string, port: number, signal: AbortSignal): Promise<Socket> {
    const host = normaliseHost(hostText);
    if (host === undefined) throw new Refused('name-not-found');
    if (!this.policy.allowsPort(port) || !this.policy.allowsHost(host)) throw new Refused('not-allowed');

    const resolved = typeof host === 'string' ? await this.addressesOf(host, signal) : [host];
    const allowed = resolved.filter((address) => this.policy.allowsAddress(address));
    if (allowed.length === 0) throw new Refused('not-allowed');
    signal.throwIfAborted();
    return this.race(alternateFamilies(allowed), port, signal);
  }

  /** A name that the user may not learn of is answered as one that does not exist. */
  private async addressesOf(name: string, signal: AbortSignal): Promise<IpAddress[]> {
    const found = this.policy.mayLookUp(name) ? await this.resolve(name, signal) : [];
    const addresses = found.flatMap((address) => parseIp(address) ?? []);
    if (addresses.every((address) => this.policy.conceals(address))) throw new Refused('name-not-found');
    return addresses;
  }

  /** Node's own fallback gives up a slow attempt to start the next. This lets both run. */
  private race(untried: IpAddress[], port: number, signal: AbortSignal): Promise<Socket> {
    return new Promise((resolve, reject) => {
      const attempts = new Set<AbortController>();
      let timer: NodeJS.Timeout | undefined;
      let failure: unknown;
      const finish = (): void => {
        clearTimeout(timer);
        signal.removeEventListener('abort', onAbort);
        for (const attempt of attempts) attempt.abort();
        attempts.clear();
      };
      const onAbort = (): void => {
        finish();
        reject(asError(signal.reason));
      };
      const tryNext = (): void => {
        clearTimeout(timer);
        const address = untried.shift();
        if (address === undefined) {
          if (attempts.size > 0) return;
          finish();
          return reject(asError(failure));
        }
        const attempt = new AbortController();
        attempts.add(attempt);
        timer = setTimeout(tryNext, ATTEMPT_DELAY_MS);
        this.dial(address.toString(), port, attempt.signal).then(
          (socket) => {
            if (!attempts.delete(attempt)) return void socket.destroy();
            finish();
            resolve(socket);
          },
          (error: unknown) => {
            if (!attempts.delete(attempt)) return;
            // That one family has no route says less than whatever the other ran into.
            if (failure === undefined || refusalOf(error) !== 'network-unreachable') failure = error;
            tryNext();
          },
        );
      };
      signal.addEventListener('abort', onAbort);
      tryNext();
    });
  }
}

function alternateFamilies(addresses: readonly IpAddress[]): IpAddress[] {
  const [ipv6, ipv4] = ['ipv6', 'ipv4'].map((kind) => addresses.filter((address) => address.kind() === kind));
  return Array.from({ length: MAX_ATTEMPTS_PER_FAMILY }, (_, index) => [ipv6?.[index], ipv4?.[index]])
    .flat()
    .filter((address) => address !== undefined);
}
