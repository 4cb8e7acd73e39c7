// The two calls that the Job's role allows: to read a named Secret or ConfigMap, and to patch it.
import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { request } from 'node:https';
import { join } from 'node:path';
import { z } from 'zod';
import type { Address } from '../../libs/runtime/address';
import { messageOf } from '../../libs/runtime/errors';
import { readBounded, readTextFile } from '../../libs/runtime/files';
import { printable } from '../../libs/runtime/text';

export type Kind = 'secrets' | 'configmaps';
export type Data = Partial<Record<string, string>>;

export interface Stored {
  readonly kind: Kind;
  readonly name: string;
  readonly version: string;
  readonly data: Readonly<Data>;
}

export interface Objects {
  read(kind: Kind, name: string): Promise<Stored>;
  /** Sets the given entries and keeps the others. Fails if the object has changed since it was read. */
  update(stored: Stored, changes: Data): Promise<void>;
}

/** A failure of the API, which may pass: a conflict, or a role or an object that is not there yet. */
export class ApiError extends Error {}

/** An object holds 1 MiB of data at most, here in base64. */
const MAX_ANSWER_BYTES = 2 * 1024 * 1024;
const MAX_ACCOUNT_FILE_BYTES = 1024 * 1024;
const CALL_TIMEOUT_MS = 15_000;

const objectSchema = z.object({
  metadata: z.object({ resourceVersion: z.string() }),
  data: z.record(z.string(), z.string()).default({}),
});

/** `account` is the folder in which Kubernetes mounts a service account's token. */
export async function connectKubernetes(server: Address, account: string): Promise<Objects> {
  const readAccount = async (file: string): Promise<string> =>
    (await readTextFile(join(account, file), MAX_ACCOUNT_FILE_BYTES)).trim();
  const ca = await readAccount('ca.crt');
  const namespace = await readAccount('namespace');
  const authorization = `Bearer ${await readAccount('token')}`;

  const call = async (kind: Kind, name: string, patch?: object): Promise<z.infer<typeof objectSchema>> => {
    const path = `/api/v1/namespaces/${namespace}/${kind}/${name}`;
    const outgoing = request({
      ...server,
      ca,
      signal: AbortSignal.timeout(CALL_TIMEOUT_MS),
      ...(patch ? { method: 'PATCH', path: `${path}?fieldManager=mixcascade-cluster-keys` } : { path }),
      headers: { authorization, accept: 'application/json', 'content-type': 'application/merge-patch+json' },
    });
    try {
      const [response] = (await once(outgoing.end(JSON.stringify(patch)), 'response')) as [IncomingMessage];
      outgoing.on('error', (error) => response.destroy(error));
      const body = (await readBounded(response, MAX_ANSWER_BYTES)).toString();
      if (response.statusCode !== 200) throw new Error(`status ${response.statusCode ?? 0}`);
      return parseObject(body);
    } catch (error) {
      throw new ApiError(
        `cannot ${patch ? 'patch' : 'read'} ${kind}/${name}: ${printable(messageOf(error))}`,
      );
    }
  };

  return {
    async read(kind, name) {
      const { metadata, data } = await call(kind, name);
      const decoded = kind === 'secrets' ? recode(data, 'base64', 'utf8') : data;
      return { kind, name, version: metadata.resourceVersion, data: decoded };
    },
    async update({ kind, name, version }, changes) {
      const data = kind === 'secrets' ? recode(changes, 'utf8', 'base64') : changes;
      await call(kind, name, { metadata: { resourceVersion: version }, data });
    },
  };
}

/** A parser's own message would quote the text, and that may be a key. */
function parseObject(body: string): z.infer<typeof objectSchema> {
  try {
    return objectSchema.parse(JSON.parse(body));
  } catch {
    throw new Error('the answer is not a Kubernetes object');
  }
}

function recode(data: Data, from: BufferEncoding, to: BufferEncoding): Data {
  return Object.fromEntries(
    Object.entries(data).map(([key, value = '']) => [key, Buffer.from(value, from).toString(to)]),
  );
}
