import { isIP, isIPv6, type Server } from 'node:net';
import { domainToASCII } from 'node:url';
import { codeOf, InputError, messageOf } from '#libs/input';
import { integer, type ValueKind } from '#libs/settings';

export interface Address {
  /** A name or an IP address, without brackets. */
  readonly host: string;
  readonly port: number;
}

export const MAX_PORT = 65_535;

export function formatAddress({ host, port }: Address): string {
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Reads `host:port` as people type it: with or without scheme and brackets, and with the given defaults. */
export function parseAddress(text: string, defaults: Partial<Address> = {}): Address {
  const bare = text
    .trim()
    .replace(/^[a-z][a-z0-9+.-]*:\/\//i, '')
    .replace(/\/$/, '');
  const [hostText, portText] = splitHostAndPort(bare);
  const host = hostText === '' ? defaults.host : hostText;
  const port = portText === undefined ? defaults.port : Number(portText);
  if (host === undefined) throw new InputError('the host is missing; write HOST:PORT');
  if (port === undefined) throw new InputError('the port is missing; write HOST:PORT or [IPv6]:PORT');
  if (port > MAX_PORT) throw new InputError(`the port must be at most ${MAX_PORT}`);
  if (isIP(host) !== 0) return { host, port };
  const name = /[/?#\\]/.test(host) ? '' : domainToASCII(host);
  if (!/^[\w.-]+$/.test(name)) throw new InputError('the host is neither a name nor an IP address');
  return { host: name, port };
}

function splitHostAndPort(text: string): [string, string | undefined] {
  if (/^\d+$/.test(text)) return ['', text];
  // Without brackets, the last group of ::1:6543 could be a port.
  if (isIPv6(text) && !(/:\d{4}$/.test(text) && isIPv6(text.slice(0, -5)))) return [text, undefined];
  const match = /^(?:\[([^\]]+)\]|([^:[\]]*))(?::(\d+))?$/.exec(text);
  if (match === null) throw new InputError('it is not an address; write HOST:PORT or [IPv6]:PORT');
  return [match[1] ?? match[2] ?? '', match[3]];
}

const LISTEN_CAUSES: Partial<Record<string, string>> = {
  EADDRINUSE: 'the port is in use',
  EACCES: 'permission denied',
  EADDRNOTAVAIL: 'this machine has no such address',
};

/**
 * Starts listening and returns the address with its real port. `flag` is the setting that a failure names.
 */
export function listen(server: Server, address: Address, flag: string): Promise<Address> {
  return new Promise((resolve, reject) => {
    const fail = (error: Error): void => {
      const cause = LISTEN_CAUSES[codeOf(error) ?? ''] ?? messageOf(error);
      reject(new InputError(`${flag}: cannot listen on ${formatAddress(address)}: ${cause}`));
    };
    server.once('error', fail);
    server.listen({ host: address.host, port: address.port }, () => {
      server.off('error', fail);
      const bound = server.address();
      resolve(typeof bound === 'object' && bound !== null ? { ...address, port: bound.port } : address);
    });
  });
}

export const port: ValueKind<number> = { ...integer(0, MAX_PORT), placeholder: 'PORT' };

/** Where to listen. A port alone means loopback, and port 0 a free one. */
export const listenAddress: ValueKind<Address> = {
  placeholder: '[HOST:]PORT',
  parse: (value) => parseAddress(value, { host: '127.0.0.1' }),
};

export function remoteAddress(defaultPort?: number): ValueKind<Address> {
  return {
    placeholder: 'HOST:PORT',
    parse(value) {
      const address = parseAddress(value, { port: defaultPort });
      if (address.port === 0) throw new InputError('nothing can be reached on port 0');
      return address;
    },
  };
}
