import type { Socket } from 'node:net';
import type { SignedCascade } from '#gen/mixcascade/directory/v1/statement';
import { type Dial, mayDial } from '#libs/forwarding';
import { type Address, type IpRange, parseIp } from '#libs/net';
import { withTimeout } from '#libs/timing';

const DIAL_TIMEOUT_MS = 5000;
const MAX_ADDRESSES_PER_NAME = 4;

/** What a forwarder needs of a verified cascade. */
export interface KnownCascade {
  readonly id: string;
  readonly entryAddresses: readonly Address[];
  readonly expiresAt: number;
  readonly signed: SignedCascade;
}

export interface Network {
  readonly dial: Dial;
  /** Gives the IP addresses of a name. */
  readonly resolve: (host: string) => Promise<string[]>;
}

/** Whether no entry address can ever be dialled. A name may yet resolve to one that can. */
export function isOutOfReach({ entryAddresses }: KnownCascade, privateRanges: readonly IpRange[]): boolean {
  return entryAddresses.every(({ host }) => {
    const ip = parseIp(host);
    return ip !== undefined && !mayDial(ip, privateRanges);
  });
}

/**
 * Connects to the first entry address that answers. A cascade's operator chooses them, so each is resolved
 * here and the address that was checked is the one that is dialled.
 */
export async function dialFirstMix(
  { entryAddresses }: KnownCascade,
  privateRanges: readonly IpRange[],
  { dial, resolve }: Network,
  signal: AbortSignal,
): Promise<Socket | undefined> {
  for (const { host, port } of entryAddresses) {
    if (signal.aborted) break;
    const resolved = parseIp(host) === undefined ? await resolve(host).catch(() => []) : [host];
    const allowed = resolved
      .flatMap((text) => parseIp(text) ?? [])
      .filter((ip) => mayDial(ip, privateRanges));
    for (const ip of allowed.slice(0, MAX_ADDRESSES_PER_NAME)) {
      const attempt = (limit: AbortSignal): Promise<Socket> => dial({ host: ip.toString(), port }, limit);
      const socket = await withTimeout(DIAL_TIMEOUT_MS, attempt, signal).catch(() => undefined);
      if (socket !== undefined) return socket;
    }
  }
  return undefined;
}
