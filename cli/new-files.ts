import { mkdir, open, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { codeOf, fileError, InputError } from '#libs/input';

export interface NewFile {
  readonly path: string;
  readonly text: string;
  readonly secret?: boolean;
}

/** Writes all of the files or none, and never over one that exists. `finish` is part of the whole. */
export async function createFiles(files: readonly NewFile[], finish?: () => Promise<void>): Promise<void> {
  const created: string[] = [];
  try {
    for (const file of files) await create(file, created);
    await finish?.();
  } catch (error) {
    await Promise.all(created.map((path) => rm(path, { force: true })));
    throw error;
  }
}

async function create({ path, text, secret }: NewFile, created: string[]): Promise<void> {
  const fail = (error: unknown): never => {
    throw fileError('write', path, error);
  };
  await mkdir(dirname(path), { recursive: true }).catch(fail);
  const handle = await open(path, 'wx', secret === true ? 0o600 : 0o644).catch((error: unknown) => {
    if (codeOf(error) !== 'EEXIST') return fail(error);
    throw new InputError(`${path} exists and is never overwritten; choose another --out`);
  });
  created.push(path);
  try {
    await handle.writeFile(text).catch(fail);
    await handle.sync().catch(fail);
  } finally {
    await handle.close();
  }
}
