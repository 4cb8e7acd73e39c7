import { once } from 'node:events';
import { lstat, unlink } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
import { codeOf, fileError, InputError } from '#libs/input';

/**
 * The shortest limit among the systems that Node runs on. A longer path would be cut short without a word.
 */
const MAX_PATH_BYTES = 103;
const OWNER_ONLY_UMASK = 0o177;

/** Listens on a Unix socket that at no moment anyone but this user can open. */
export async function listenPrivately(path: string): Promise<Server> {
  if (Buffer.byteLength(path) > MAX_PATH_BYTES) {
    throw new InputError(`a socket's path can have at most ${MAX_PATH_BYTES} bytes`);
  }
  await removeIfStale(path);
  const server = createServer();
  // The socket is made before `listen` returns.
  const umask = process.umask(OWNER_ONLY_UMASK);
  server.listen({ path });
  process.umask(umask);
  await once(server, 'listening').catch((error: unknown) => Promise.reject(fileError('write', path, error)));
  return server;
}

/** A mix that was killed leaves its socket behind. */
async function removeIfStale(path: string): Promise<void> {
  const existing = await lstat(path).catch(() => undefined);
  if (existing === undefined) return;
  if (!existing.isSocket()) throw new InputError(`${path} exists and is not a socket`);
  if (await isListenedOn(path)) throw new InputError(`${path} is in use`);
  await unlink(path);
}

export async function isListenedOn(path: string): Promise<boolean> {
  const probe = connect({ path });
  const fault = await once(probe, 'connect').then(() => undefined, codeOf);
  probe.destroy();
  return fault !== 'ECONNREFUSED' && fault !== 'ENOENT';
}
