import { CaptchaError } from '#libs/forwarding';
import { inRanges, type IpAddress, type IpRange, parseIp } from '#libs/net';

export const FORWARDED_FOR = 'x-forwarded-for';

/**
 * Finds who is calling. Each proxy appends its own peer to the header, so the list is read from the right,
 * and only for as long as the one who wrote an item is trusted. Whatever stands further left is the caller's
 * claim.
 */
export function callerOf(
  peer: IpAddress | undefined,
  forwardedFor: readonly string[],
  trustedProxies: readonly IpRange[],
): IpAddress {
  const hops = forwardedFor.flatMap((value) => value.split(',')).filter((hop) => hop.trim() !== '');
  let caller = peer;
  while (caller !== undefined && hops.length > 0 && inRanges(caller, trustedProxies)) {
    caller = parseHop(hops.pop()?.trim() ?? '');
  }
  if (caller === undefined) throw new CaptchaError('bad-request', "the caller's address cannot be made out");
  return caller;
}

/** Some proxies add the port. */
function parseHop(hop: string): IpAddress | undefined {
  const [, bracketed, dotted] = /^\[(.+)\](?::\d+)?$|^([\d.]+):\d+$/.exec(hop) ?? [];
  return parseIp(bracketed ?? dotted ?? hop);
}
