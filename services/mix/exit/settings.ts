import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import { InputError } from '#libs/input';
import { type Address, ipRange, parseIp, remoteAddress } from '#libs/net';
import type { SettingsOf, ValueKind } from '#libs/settings';
import { duration, list, oneOf, optional, withDefault } from '#libs/settings';
import { Connector } from './connector';
import { domainName, ExitPolicy, portRange } from './policy';
import { dnsResolver, systemResolver } from './resolver';
import { dialler, upstreamUrl } from './upstream';

const DNS_PORT = 53;

const dnsServer: ValueKind<Address> = {
  placeholder: 'IP[:PORT]',
  parse(text) {
    const address = remoteAddress(DNS_PORT).parse(text);
    if (isIP(address.host) === 0) throw new InputError('it must be an IP address');
    return address;
  },
};

const ipText: ValueKind<string> = {
  placeholder: 'IP',
  parse(text) {
    const address = parseIp(text.replace(/^\[(.*)\]$/, '$1'));
    if (address === undefined) throw new InputError('it must be an IP address');
    return address.toString();
  },
};

export const exitSettings = {
  exitAddress: list(
    ipText,
    'last mix: the addresses that destinations see, to be listed as those of an exit',
  ),
  exitAllowPorts: list(portRange, 'last mix: connect to these ports only'),
  exitDenyPorts: list(portRange, 'last mix: never connect to these ports', '25'),
  exitAllowRanges: list(ipRange, 'last mix: connect to these public addresses only'),
  exitDenyRanges: list(ipRange, 'last mix: never connect to these addresses'),
  exitAllowNames: list(domainName, 'last mix: connect to these names, and those under them, only'),
  exitDenyNames: list(domainName, 'last mix: never connect to these names, or those under them'),
  exitPrivateRanges: list(ipRange, 'last mix: private or own addresses that users may reach all the same'),
  exitResolver: withDefault(
    oneOf(['dns', 'system']),
    'dns',
    'last mix: ask DNS servers directly, or the system with its hosts file and search domains',
  ),
  exitDnsServers: list(dnsServer, "last mix: the DNS servers to ask in place of the system's"),
  exitUpstream: optional(upstreamUrl, 'last mix: connect through this socks5:// or http:// proxy'),
  exitConnectTimeout: withDefault(duration('100ms', '1m'), '20s', 'last mix: how long connecting may take'),
};

type ExitSettings = SettingsOf<typeof exitSettings>;

export function exitPolicyOf(settings: ExitSettings): ExitPolicy {
  const rules = {
    allowPorts: settings.exitAllowPorts,
    denyPorts: settings.exitDenyPorts,
    allowRanges: settings.exitAllowRanges,
    denyRanges: settings.exitDenyRanges,
    allowNames: settings.exitAllowNames,
    denyNames: settings.exitDenyNames,
    privateRanges: settings.exitPrivateRanges,
  };
  return new ExitPolicy(rules, [...ownAddresses(), ...settings.exitAddress].map(ipRange.parse));
}

export function connectorOf(settings: ExitSettings, policy: ExitPolicy): Connector {
  const usesSystem = settings.exitResolver === 'system';
  if (usesSystem && settings.exitDnsServers.length > 0) {
    throw new InputError('--exit-dns-servers has no effect with --exit-resolver system');
  }
  const resolve = usesSystem ? systemResolver() : dnsResolver(settings.exitDnsServers);
  return new Connector(policy, resolve, dialler(settings.exitUpstream));
}

/** A connection to one of these would come from inside the machine, past any firewall around it. */
function ownAddresses(): string[] {
  return Object.values(networkInterfaces()).flatMap((own = []) => own.map(({ address }) => address));
}
