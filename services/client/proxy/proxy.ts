import { createServer, type Socket } from 'node:net';
import { type Address, cutOff, listen, readHeader, splice } from '#libs/net';
import { failureOf } from '../errors';
import { createHttpProxy, type OpenStream } from './http';
import { FIRST_READERS, socksOutcome, type SocksReader, type SocksStep, type SocksVersion } from './socks';

const MAX_CONNECTIONS = 4096;
/** How long a program has to say where it wants to go. */
const REQUEST_TIMEOUT_MS = 30_000;

export interface Proxy {
  readonly address: Address;
  close(): void;
}

/**
 * One port for SOCKS and HTTP, told apart by the first byte. It reaches a destination only through `open`.
 */
export async function startProxy(address: Address, open: OpenStream): Promise<Proxy> {
  const deadlines = new Map<Socket, NodeJS.Timeout>();
  const onRequest = (socket: Socket): void => clearTimeout(deadlines.get(socket));
  const http = createHttpProxy(open, onRequest);

  const serve = async (socket: Socket): Promise<void> => {
    const { first } = await readHeader(socket, (bytes) => ({ first: bytes[0], rest: bytes }));
    if (first !== 4 && first !== 5) {
      http.emit('connection', socket);
      return;
    }
    const { target, credentials } = await readSocksTarget(socket, first);
    if (target === undefined) return;
    onRequest(socket);
    const identity = JSON.stringify([socket.remoteAddress, credentials]);
    await connectSocks(socket, first, open(target, { identity, showsRefusal: false }));
  };

  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    deadlines.set(
      socket,
      setTimeout(() => socket.destroy(), REQUEST_TIMEOUT_MS),
    );
    socket.on('error', () => undefined);
    socket.once('close', () => {
      onRequest(socket);
      deadlines.delete(socket);
    });
    serve(socket).catch(() => socket.destroy());
  });
  server.maxConnections = MAX_CONNECTIONS;
  const bound = await listen(server, address, '--proxy-port');
  server.on('error', () => undefined);
  return {
    address: bound,
    close() {
      server.close();
      for (const socket of deadlines.keys()) cutOff(socket);
    },
  };
}

async function readSocksTarget(
  socket: Socket,
  version: SocksVersion,
): Promise<{ target?: Address; credentials: string }> {
  let credentials = '';
  for (let reader: SocksReader | undefined = FIRST_READERS[version]; reader !== undefined;) {
    const step: SocksStep = await readHeader(socket, reader);
    credentials += step.credentials ?? '';
    if (step.target !== undefined) return { target: step.target, credentials };
    if (step.reply !== undefined) socket.write(step.reply);
    reader = step.next;
  }
  socket.resume().end();
  return { credentials };
}

async function connectSocks(
  socket: Socket,
  version: SocksVersion,
  opening: ReturnType<OpenStream>,
): Promise<void> {
  const outcome = await opening.catch(failureOf);
  if (typeof outcome === 'string') {
    socket.resume().end(socksOutcome(version, outcome));
    socket.setTimeout(REQUEST_TIMEOUT_MS, () => socket.destroy());
  } else {
    socket.write(socksOutcome(version));
    splice(socket, outcome);
  }
}
