import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import type { Socket } from 'node:net';
import { InputError } from '#libs/input';
import { type Address, dialTcp, formatAddress, parseAddress, unescaped } from '#libs/net';
import type { Refusal } from '#libs/onion';
import type { ValueKind } from '#libs/settings';
import { type Dial, Refused } from './connector';
import { socksTunnel } from './socks-tunnel';

export interface Upstream {
  readonly protocol: 'socks5' | 'http';
  readonly address: Address;
  readonly user: string;
  readonly password: string;
}

export const upstreamUrl: ValueKind<Upstream> = {
  placeholder: 'URL',
  secret: true,
  parse(text) {
    const url = URL.canParse(text) ? new URL(text) : undefined;
    if (url === undefined || !/^(socks5h?|http):$/.test(url.protocol)) {
      throw new InputError('it must be socks5://[USER:PASSWORD@]HOST:PORT, or the same with http://');
    }
    const protocol = url.protocol === 'http:' ? 'http' : 'socks5';
    return {
      protocol,
      address: parseAddress(url.host, { port: protocol === 'http' ? 80 : 1080 }),
      user: unescaped(url.username) ?? '',
      password: unescaped(url.password) ?? '',
    };
  },
};

/** Dials directly, or through the operator's proxy. The proxy gets the checked address and never the name. */
export function dialler(upstream: Upstream | undefined): Dial {
  if (upstream === undefined) return (host, port, signal) => dialTcp({ host, port }, signal);
  const tunnel = upstream.protocol === 'http' ? httpTunnel : socksTunnel;
  return async (host, port, signal) => {
    // A proxy that is down says nothing about the destination.
    const socket = await dialTcp(upstream.address, signal).catch(() => Promise.reject(new Refused('failed')));
    const giveUp = (): void => void socket.destroy();
    signal.addEventListener('abort', giveUp);
    try {
      await tunnel(socket, upstream, { host, port });
      return socket;
    } catch (error) {
      giveUp();
      throw error;
    } finally {
      signal.removeEventListener('abort', giveUp);
    }
  };
}

const REFUSAL_BY_HTTP_STATUS: Partial<Record<number, Refusal>> = {
  403: 'not-allowed',
  502: 'host-unreachable',
  504: 'timed-out',
};

async function httpTunnel(socket: Socket, { user, password }: Upstream, destination: Address): Promise<void> {
  const target = formatAddress(destination);
  const credentials = `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;
  const headers = { host: target, ...(user !== '' && { 'proxy-authorization': credentials }) };
  const tunnel = request({ method: 'CONNECT', path: target, headers, createConnection: () => socket });
  const [{ statusCode = 0 }, , head] = (await once(tunnel.end(), 'connect')) as [
    IncomingMessage,
    Socket,
    Buffer,
  ];
  if (statusCode < 200 || statusCode > 299) throw new Refused(REFUSAL_BY_HTTP_STATUS[statusCode] ?? 'failed');
  socket.unshift(head);
}
