import { DEFAULT_CAPTCHA_PORT, privateRangesSetting } from '#libs/forwarding';
import { infoServiceAddress } from '#libs/infoservice-client';
import { InputError } from '#libs/input';
import type { Address, IpAddress } from '#libs/net';
import { listenAddress, MAX_PORT, parseAddress, parseIp, remoteAddress } from '#libs/net';
import { trustSettings } from '#libs/pki/trust';
import { serviceSettings } from '#libs/service';
import type { SettingsOf, ValueKind } from '#libs/settings';
import { integer, list, optional, path, requiredList, size, toggle, withDefault } from '#libs/settings';

export const ALL_ADDRESSES = '::';

/** A forwarder exists to be reached from outside, so here a port alone means all addresses. */
const publicListenAddress: ValueKind<Address> = {
  ...listenAddress,
  parse: (text) => parseAddress(text, { host: ALL_ADDRESSES }),
};

const ipAddress: ValueKind<IpAddress> = {
  placeholder: 'IP',
  parse(text) {
    const address = parseIp(text.replace(/^\[(.*)\]$/, '$1'));
    if (address !== undefined && address.range() !== 'unspecified') return address;
    throw new InputError('it must be an IP address, without a port; looking up a name would give users away');
  },
};

const bytes = size('10kB', '10GB');
const bytesPerSecond: ValueKind<number> = {
  ...bytes,
  parse: (text) => bytes.parse(text.replace(/\s*\/\s*s(ec)?$/i, '')),
};

export const forwarderSettings = {
  infoservice: requiredList(infoServiceAddress, 'the InfoServices that list the cascades'),
  ...trustSettings,
  forwarderCaptcha: optional(
    remoteAddress(DEFAULT_CAPTCHA_PORT),
    'the gRPC address of the service that hands this forwarder out; without it, only invited users find it',
  ),
  invite: toggle('print an invitation line, which `client --forwarder` takes as it is'),
  forwardListen: withDefault(
    publicListenAddress,
    '8443',
    'where users connect; a port alone means all addresses',
  ),
  publicPort: optional(
    { ...integer(1, MAX_PORT), placeholder: 'PORT' },
    'the port that your router opens, if it is another',
  ),
  publicIp: list(
    ipAddress,
    'the address for the invitation, in place of the one that --forwarder-captcha sees',
  ),
  bandwidth: withDefault(bytesPerSecond, '1MB', 'bytes a second, for all users and both directions together'),
  maxConnections: withDefault(integer(1, 10_000), '64', "the most users' connections at a time"),
  identityFile: optional(path, "keeps the key and the secret, so that users' lines outlast a restart"),
  privateRanges: privateRangesSetting('a first mix'),
  ...serviceSettings,
};

export type ForwarderSettings = SettingsOf<typeof forwarderSettings>;

/** Checks what no one setting can show. */
export function checkSettings({ forwarderCaptcha, invite, publicIp }: ForwarderSettings): void {
  if (forwarderCaptcha === undefined && (!invite || publicIp.length === 0)) {
    throw new InputError(
      invite
        ? '--invite needs --public-ip or --forwarder-captcha, to know your address'
        : 'nobody would find this forwarder; give --forwarder-captcha, or --invite with --public-ip',
    );
  }
  if (new Set(publicIp.map((address) => address.kind())).size < publicIp.length) {
    throw new InputError('--public-ip takes one IPv4 and one IPv6 address at most');
  }
}
