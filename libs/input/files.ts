import { randomBytes } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { rename, rm, writeFile } from 'node:fs/promises';
import { codeOf, InputError, messageOf } from './errors';
import { decodeText } from './text';

const CAUSES: Partial<Record<string, string>> = {
  ENOENT: 'no such file or folder',
  EACCES: 'permission denied',
  EISDIR: 'it is a folder',
  ENOTDIR: 'part of the path is not a folder',
  EROFS: 'the file system is read-only',
};

export function fileError(action: 'read' | 'write', path: string, error: unknown): InputError {
  const cause = CAUSES[codeOf(error) ?? ''] ?? messageOf(error);
  return new InputError(`cannot ${action} ${path}: ${cause}`, { cause: error });
}

/** Collects a stream, and stops reading as soon as it passes `maxBytes`. */
export async function readBounded(source: AsyncIterable<Uint8Array>, maxBytes: number): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of source) {
    size += chunk.length;
    if (size > maxBytes) throw new InputError(`it is larger than the limit of ${maxBytes} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export async function readFileBounded(path: string, maxBytes: number): Promise<Buffer> {
  try {
    return await readBounded(createReadStream(path), maxBytes);
  } catch (error) {
    throw fileError('read', path, error);
  }
}

export async function readTextFile(path: string, maxBytes: number): Promise<string> {
  const bytes = await readFileBounded(path, maxBytes);
  try {
    return decodeText(bytes);
  } catch (error) {
    throw fileError('read', path, error);
  }
}

/** Replaces a file in one step, so that a reader never sees half of it. */
export async function replaceFile(path: string, content: string | Uint8Array, mode = 0o644): Promise<void> {
  const draft = `${path}.${randomBytes(6).toString('hex')}.tmp`;
  try {
    await writeFile(draft, content, { mode, flag: 'wx' });
    await rename(draft, path);
  } catch (error) {
    await rm(draft, { force: true }).catch(() => undefined);
    throw fileError('write', path, error);
  }
}
