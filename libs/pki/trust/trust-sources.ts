// Where a trust store's files come from. A file's name is its path within its folder or ZIP.
import { readdir, realpath, stat } from 'node:fs/promises';
import { join, relative, sep } from 'node:path';
import { fileError, InputError, messageOf, printable, readBounded, readFileBounded } from '#libs/input';
import { classNamed, MAX_INPUT_BYTES } from '#libs/pki/x509';

export interface SourceFile {
  /** With `/` between its parts. Empty for a file that the search path names itself. */
  readonly name: string;
  /** Where it is, for messages. */
  readonly path: string;
}

export interface LoadedFile extends SourceFile {
  readonly bytes: Buffer;
}

const MAX_FILES = 10_000;
const MAX_TOTAL_BYTES = 8 * MAX_INPUT_BYTES;
/** Hidden files, among them Kubernetes' `..data`; what editors and file managers leave; and notes. */
const IGNORED = /^\.|~$|\.tmp$|^(__MACOSX|lost\+found|Thumbs\.db|desktop\.ini|README(\.md|\.txt)?)$/i;

/** The files on disk, in the order of the search path. */
export async function listFiles(searchPath: readonly string[]): Promise<SourceFile[]> {
  const files: SourceFile[] = [];
  let seen = 0;

  const visit = async (
    file: SourceFile,
    root: string | undefined,
    above: readonly string[],
  ): Promise<void> => {
    if (++seen > MAX_FILES) throw new InputError(`the trust store has more than ${MAX_FILES} files`);
    const fail = (error: unknown): never => {
      throw fileError('read', file.path, error);
    };
    const info = await stat(file.path).catch(fail);
    // What the search path names itself may be a pipe, which has no real path.
    if (root === undefined && !info.isDirectory()) return void files.push(file);
    const real = await realpath(file.path).catch(fail);
    if (root !== undefined && relative(root, real).split(sep)[0] === '..') {
      throw new InputError(`${file.path} is a link that leads out of the trust store`);
    }
    if (info.isFile()) return void files.push(file);
    if (!info.isDirectory()) throw new InputError(`${file.path} is neither a file nor a folder`);
    if (above.includes(real)) return;
    for (const entry of (await readdir(file.path).catch(fail)).sort()) {
      if (IGNORED.test(entry)) continue;
      const name = file.name === '' ? entry : `${file.name}/${entry}`;
      await visit({ name, path: join(file.path, entry) }, root ?? real, [...above, real]);
    }
  };

  for (const path of searchPath) await visit({ name: '', path }, undefined, []);
  return files;
}

/** Every file's content. ZIPs are opened where they lie. */
export async function* readFiles(searchPath: readonly string[]): AsyncGenerator<LoadedFile> {
  let totalBytes = 0;
  for (const file of await listFiles(searchPath)) {
    const loaded = { ...file, bytes: await readFileBounded(file.path, MAX_INPUT_BYTES) };
    for await (const each of isZip(loaded.bytes) ? readZip(loaded) : [loaded]) {
      totalBytes += each.bytes.length;
      if (totalBytes > MAX_TOTAL_BYTES) {
        throw new InputError(`${each.path}: the trust store is larger than ${MAX_TOTAL_BYTES >> 20} MiB`);
      }
      yield each;
    }
  }
}

function isZip(bytes: Buffer): boolean {
  return ['PK\x03\x04', 'PK\x05\x06'].includes(bytes.toString('latin1', 0, 4));
}

async function* readZip(zip: LoadedFile): AsyncGenerator<LoadedFile> {
  const [{ fromBufferPromise }, { crc32 }] = await Promise.all([import('yauzl'), import('node:zlib')]);
  let path = zip.path;
  try {
    // yauzl refuses absolute names and `..`, and an entry that is longer than it claims.
    const archive = await fromBufferPromise(zip.bytes);
    if (archive.entryCount > MAX_FILES) throw new InputError(`it has more than ${MAX_FILES} entries`);
    const entries = [];
    for await (const entry of archive.eachEntry()) {
      const parts = entry.fileName.split('/').filter((part) => part !== '.');
      if (parts.at(-1) !== '' && !parts.some((part) => IGNORED.test(part))) entries.push({ entry, parts });
    }
    // `zip -r trust.zip trust` puts everything into one folder.
    const [top = ''] = entries[0]?.parts ?? [];
    const wrapped = !classNamed(top) && entries.every(({ parts }) => parts.length > 1 && parts[0] === top);
    for (const { entry, parts } of entries) {
      path = `${zip.path}: ${printable(entry.fileName)}`;
      const bytes = await readBounded(await archive.openReadStreamPromise(entry), MAX_INPUT_BYTES);
      if (crc32(bytes) !== entry.crc32) throw new InputError('its checksum is wrong');
      yield {
        name: [...zip.name.split('/').slice(0, -1), ...parts.slice(wrapped ? 1 : 0)].join('/'),
        path,
        bytes,
      };
    }
  } catch (error) {
    throw new InputError(`cannot read ${path}: ${printable(messageOf(error))}`);
  }
}
