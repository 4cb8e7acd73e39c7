import { mkdir, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { z } from 'zod';
import { SignedDocument } from '#gen/mixcascade/directory/v1/statement';
import { fileError, InputError, readTextFile, replaceFile } from '#libs/input';

const FORMAT = 'mixcascade-cascade-list/1';
const MAX_FILE_BYTES = 128 * 1024 * 1024;

const listFile = z.object({ format: z.literal(FORMAT), announcements: z.array(z.base64()) });

export async function writeListFile(path: string, list: readonly SignedDocument[]): Promise<void> {
  const announcements = list.map((signed) =>
    Buffer.from(SignedDocument.encode(signed).finish()).toString('base64'),
  );
  await mkdir(dirname(path), { recursive: true, mode: 0o700 }).catch((error: unknown) => {
    throw fileError('write', path, error);
  });
  await replaceFile(path, `${JSON.stringify({ format: FORMAT, announcements }, undefined, 2)}\n`, 0o600);
}

/** Reads the file's form only. Its announcements are verified like any others. */
export async function readListFile(path: string): Promise<SignedDocument[]> {
  // A device or a pipe would pass for an empty list, and then be replaced.
  const found = await stat(path).catch(() => undefined);
  if (found?.isFile() === false) throw new InputError(`${path} is not a plain file`);
  const text = await readTextFile(path, MAX_FILE_BYTES);
  if (text.trim() === '') return [];
  try {
    const { announcements } = listFile.parse(JSON.parse(text));
    return announcements.map((data) => SignedDocument.decode(Buffer.from(data, 'base64')));
  } catch {
    throw new InputError(
      `${path} is not a list of cascades in the format ${FORMAT}; remove it or name another file`,
    );
  }
}
