import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { InputError } from '#libs/input';
import type { ValueKind } from '#libs/settings';
import type { Certificate } from './certificate';
import { type GeneralName, NameTag, valuesOf } from './general-name';

const MAX_DNS_NAME_LENGTH = 253;

/** A DNS name or an IP address as people type it, in the form that certificates hold. */
export function parseHost(text: string, { wildcard = false } = {}): GeneralName {
  const bare = text.trim().replace(/^\[(.*)\]$/, '$1');
  if (isIP(bare) !== 0 && !bare.includes('%'))
    return { tag: NameTag.ip, value: ipBytes(bare).toString('latin1') };
  const star = wildcard && bare.startsWith('*.') ? '*.' : '';
  const name = /[/?#\\%]/.test(bare) ? '' : domainToASCII(bare.slice(star.length).replace(/\.$/, ''));
  if (name.length > MAX_DNS_NAME_LENGTH || !/^[\w-]{1,63}(\.[\w-]{1,63})*$/.test(name) || isIP(name) !== 0) {
    throw new InputError('it is neither a DNS name nor an IP address');
  }
  return { tag: NameTag.dns, value: star + name };
}

export function hostValue(options: { wildcard: boolean }): ValueKind<string> {
  return {
    placeholder: 'HOST',
    parse(text) {
      const { tag, value } = parseHost(text, options);
      return tag === NameTag.ip ? formatIp(value) : value;
    },
  };
}

function ipBytes(address: string): Buffer {
  if (isIP(address) === 4) return Buffer.from(address.split('.').map(Number));
  const [head = '', tail = ''] = canonicalIpv6(address)
    .split('::')
    .map((half) => half.replace(/[^:]+/g, (group) => group.padStart(4, '0')).replaceAll(':', ''));
  return Buffer.from(head + tail.padStart(32 - head.length, '0'), 'hex');
}

function canonicalIpv6(address: string): string {
  return new URL(`http://[${address}]`).hostname.slice(1, -1);
}

export function formatIp(value: string): string {
  const bytes = Buffer.from(value, 'latin1');
  if (bytes.length === 4) return bytes.join('.');
  const hex = bytes.toString('hex');
  return bytes.length === 16 ? canonicalIpv6(hex.replace(/.{4}(?!$)/g, '$&:')) : hex;
}

export function hostsOf({ altNames }: Pick<Certificate, 'altNames'>): string[] {
  return [...valuesOf(altNames, NameTag.dns), ...valuesOf(altNames, NameTag.ip).map(formatIp)];
}
