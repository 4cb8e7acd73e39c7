// The client's side of SOCKS5 (RFC 1928, RFC 1929). The `socks` package hands over bytes that follow the
// reply in a later turn of the event loop, where they can be overtaken, so it is not used.
import type { Socket } from 'node:net';
import ipaddr from 'ipaddr.js';
import { type Address, readHeader } from '#libs/net';
import { type Refusal, SOCKS_REPLIES } from '#libs/onion';
import { Refused } from './connector';

const VERSION = 5;
const NO_LOGIN = 0;
const PASSWORD_LOGIN = 2;
const LOGIN_VERSION = 1;
const CONNECT = 1;
const ADDRESS_TYPES = { ipv4: 1, name: 3, ipv6: 4 };

export async function socksTunnel(
  socket: Socket,
  { user, password }: { readonly user: string; readonly password: string },
  { host, port }: Address,
): Promise<void> {
  const exchange = async (sent: number[], answerBytes: (bytes: Buffer) => number): Promise<number> => {
    socket.write(Buffer.from(sent));
    const { status } = await readHeader(socket, (bytes) => {
      const length = answerBytes(bytes);
      return bytes.length < length ? undefined : { status: bytes.readUInt8(1), rest: bytes.subarray(length) };
    });
    return status;
  };
  const counted = (text: string): number[] => [Buffer.byteLength(text), ...Buffer.from(text)];

  const method = user === '' ? NO_LOGIN : PASSWORD_LOGIN;
  if ((await exchange([VERSION, 1, method], () => 2)) !== method) throw new Refused('failed');
  if (method === PASSWORD_LOGIN) {
    const status = await exchange([LOGIN_VERSION, ...counted(user), ...counted(password)], () => 2);
    if (status !== 0) throw new Refused('failed');
  }

  const address = ipaddr.parse(host);
  const target = [ADDRESS_TYPES[address.kind()], ...address.toByteArray(), port >> 8, port & 0xff];
  const reply = await exchange([VERSION, CONNECT, 0, ...target], replyBytes);
  if (reply === 0) return;
  const refusals = Object.keys(SOCKS_REPLIES) as Refusal[];
  throw new Refused(refusals.find((refusal) => SOCKS_REPLIES[refusal] === reply) ?? 'failed');
}

/** A reply has four bytes, an address and a port. */
function replyBytes([, , , type, nameBytes = 0]: Buffer): number {
  if (type === ADDRESS_TYPES.name) return 4 + 1 + nameBytes + 2;
  return 4 + (type === ADDRESS_TYPES.ipv6 ? 16 : 4) + 2;
}
