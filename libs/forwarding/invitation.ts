import ipaddr from 'ipaddr.js';
import { Invitation } from '#gen/mixcascade/forwarding/v1/challenge';
import { InputError } from '#libs/input';
import { type Address, type IpAddress, MAX_PORT } from '#libs/net';
import type { ValueKind } from '#libs/settings';
import { formatLine, LineError, parseLine } from './line';

export type { Invitation };

export const IPV4_BYTES = 4;
export const IPV6_BYTES = 16;
export const PIN_BYTES = 32;
export const SECRET_BYTES = 32;

export type Access = Pick<Invitation, 'port' | 'pin' | 'secret'>;

/** Takes the first address of each IP version. */
export function invitationTo(addresses: readonly IpAddress[], { port, pin, secret }: Access): Invitation {
  const bytesOf = (kind: string): Buffer =>
    Buffer.from(addresses.find((address) => address.kind() === kind)?.toByteArray() ?? []);
  return { ipv4: bytesOf('ipv4'), ipv6: bytesOf('ipv6'), port, pin, secret };
}

/** IPv4 comes first. */
export function addressesOf({ ipv4, ipv6, port }: Invitation): Address[] {
  return [ipv4, ipv6].filter((ip) => ip.length > 0).map((ip) => ({ host: ipOf(ip).toString(), port }));
}

export function ipOf(bytes: Buffer): IpAddress {
  return ipaddr.fromByteArray([...bytes]);
}

export function isWellFormedAccess({ port, pin, secret }: Access): boolean {
  return port >= 1 && port <= MAX_PORT && pin.length === PIN_BYTES && secret.length === SECRET_BYTES;
}

export function isWellFormed(invitation: Invitation): boolean {
  const { ipv4, ipv6 } = invitation;
  return (
    isWellFormedAccess(invitation) &&
    [0, IPV4_BYTES].includes(ipv4.length) &&
    [0, IPV6_BYTES].includes(ipv6.length) &&
    ipv4.length + ipv6.length > 0
  );
}

export function formatInvitation(invitation: Invitation): string {
  return formatLine('forwarder', Invitation.encode(invitation).finish());
}

/** The line that `mixcascade unblock` and `mixcascade forwarder --invite` print. */
export const invitationLine: ValueKind<Invitation> = {
  placeholder: 'LINE',
  secret: true,
  // A pasted line may have been broken, so white space does not divide two of them.
  separator: /,|(?<=:end)\s+(?=mixcascade-)/,
  parse(text) {
    if (/mixcascade-challenge:/i.test(text) && !/mixcascade-forwarder:/i.test(text)) {
      throw new InputError('it is a challenge; `mixcascade unblock` turns that into a forwarder line');
    }
    const content = parseLine('forwarder', text);
    try {
      const invitation = Invitation.decode(content);
      if (isWellFormed(invitation)) return invitation;
    } catch {
      // It is reported below.
    }
    throw new LineError('forwarder', 'damaged');
  },
};
