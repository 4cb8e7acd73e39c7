// The two calls that the Job's role allows: to read a named Secret or ConfigMap, and to patch it.
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { request } from 'node:https';
import { isIP } from 'node:net';
import { join } from 'node:path';
import type { PeerCertificate } from 'node:tls';
import { z } from 'zod';
import { InputError, messageOf, printable, readBounded, readTextFile } from '#libs/input';
import type { Address } from '#libs/net';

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
export class ApiError extends Error {
  constructor(
    message: string,
    /** The object is missing or barred, which says nothing about the others. */
    readonly concernsOneObject = false,
    readonly retryAfterMs = 0,
  ) {
    super(message);
  }
}

/** The API's own message is not passed on: it may quote the patch, and so a key. */
const CAUSES: Partial<Record<number, string>> = {
  400: 'the API or an admission webhook refuses the request',
  401: "the service account's token is not accepted",
  403: "the Job's role or an admission policy forbids it",
  404: 'it does not exist; `helm upgrade` makes it again',
  409: 'it has changed meanwhile',
  413: 'it would be too large',
  422: 'it is immutable, would be larger than 1 MiB, or breaks an admission policy',
  429: 'the API is overloaded',
};
/** Another try at the same request would get the same answer. */
const FINAL_STATUSES = [400, 413, 422];
const OBJECT_STATUSES = [403, 404];
const MAX_RETRY_AFTER_MS = 60_000;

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
  await readAccount('token');

  const send = async (path: string, patch?: object): Promise<[IncomingMessage, string]> => {
    // The kubelet replaces the token before it expires.
    const authorization = `Bearer ${await readAccount('token')}`;
    const outgoing = request({
      ...server,
      ca,
      ...(isIP(server.host) !== 0 && { checkServerIdentity: checkAddress }),
      signal: AbortSignal.timeout(CALL_TIMEOUT_MS),
      ...(patch ? { method: 'PATCH', path: `${path}?fieldManager=mixcascade-cluster-keys` } : { path }),
      headers: { authorization, accept: 'application/json', 'content-type': 'application/merge-patch+json' },
    });
    const [response] = (await once(outgoing.end(JSON.stringify(patch)), 'response')) as [IncomingMessage];
    outgoing.on('error', (error) => response.destroy(error));
    return [response, (await readBounded(response, MAX_ANSWER_BYTES)).toString()];
  };

  const call = async (kind: Kind, name: string, patch?: object): Promise<z.infer<typeof objectSchema>> => {
    const failure = `cannot ${patch ? 'patch' : 'read'} ${kind}/${name}`;
    const [response, body] = await send(`/api/v1/namespaces/${namespace}/${kind}/${name}`, patch).catch(
      (error: unknown) => {
        throw new ApiError(`${failure}: ${printable(messageOf(error))}`);
      },
    );
    if (response.statusCode !== 200) throw refusalOf(failure, response);
    try {
      return objectSchema.parse(JSON.parse(body));
    } catch {
      // A parser's own message would quote the text, and that may be a key.
      throw new ApiError(`${failure}: the answer is not a Kubernetes object`);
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

/** Node's own check matches no IPv6 address in some releases, among them 24.17 and 24.18. */
function checkAddress(address: string, { raw }: PeerCertificate): Error | undefined {
  if (new X509Certificate(raw).checkIP(address) !== undefined) return undefined;
  return new Error(`the API's certificate is not for ${address}`);
}

function refusalOf(failure: string, { statusCode = 0, headers }: IncomingMessage): Error {
  const message = `${failure}: ${CAUSES[statusCode] ?? 'the API failed'} (status ${statusCode})`;
  if (FINAL_STATUSES.includes(statusCode)) return new InputError(message);
  const retryAfterMs = Math.min((Number(headers['retry-after']) || 0) * 1000, MAX_RETRY_AFTER_MS);
  return new ApiError(message, OBJECT_STATUSES.includes(statusCode), retryAfterMs);
}

function recode(data: Data, from: BufferEncoding, to: BufferEncoding): Data {
  return Object.fromEntries(
    Object.entries(data).map(([key, value = '']) => [key, Buffer.from(value, from).toString(to)]),
  );
}
