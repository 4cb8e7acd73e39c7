import { inRanges, type IpAddress, ipRange, type IpRange, isGlobalUnicast } from '#libs/net';
import { list, type Setting } from '#libs/settings';

export function privateRangesSetting(what: string): Setting<IpRange[]> {
  return list(ipRange, `ranges that are not public, such as 127.0.0.0/8, where ${what} is allowed`);
}

/** Another party chooses the addresses that we dial, so they must not lead into our own network. */
export function mayDial(address: IpAddress, privateRanges: readonly IpRange[]): boolean {
  return isGlobalUnicast(address) || inRanges(address, privateRanges);
}
