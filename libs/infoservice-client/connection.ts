import type { CallOptions, ClientReadableStream, ServiceError } from '@grpc/grpc-js';
import { Metadata, status } from '@grpc/grpc-js';
import type {
  AnnounceRequest,
  AnnounceResponse,
  Entry,
  GetResponse,
  ListResponse,
  ListVersionsResponse,
  WatchResponse,
} from '#gen/mixcascade/infoservice/v1/infoservice';
import { InfoServiceClient, ListRequest } from '#gen/mixcascade/infoservice/v1/infoservice';
import { type Address, formatAddress } from '#libs/net';
import type { TrustStore } from '#libs/pki/trust';
import { channelOptions, explain, infoServiceCredentials } from './credentials';
import { type KindName, KINDS } from './kinds';

const CALL_TIMEOUT_MS = 10_000;
const MAX_RESPONSE_BYTES = 1024 * 1024;
const PAGE_SIZE = 1000;
/** What one list may hold, whatever the InfoService sends. */
const MAX_LIST_BYTES = 64 * 1024 * 1024;
/** About what an object costs in memory beyond its content. */
const OBJECT_BYTES = 128;
const MAX_PAGES = 1000;
const PASSING = [status.UNAVAILABLE, status.DEADLINE_EXCEEDED, status.CANCELLED, status.INTERNAL];

export interface Trust {
  readonly current: TrustStore;
}

export class InfoServiceError extends Error {
  override readonly name = 'InfoServiceError';

  constructor(
    readonly code: status,
    message: string,
    /** What gRPC said, where `message` is what a person would. */
    private readonly details = '',
  ) {
    super(message);
  }

  /** The InfoService as a whole cannot serve, so other calls would fail too. */
  get isOutage(): boolean {
    return PASSING.includes(this.code);
  }

  /** The connection ended under the call. Only grpc-js's details tell that from a failure to connect. */
  get wasCutOff(): boolean {
    return (
      this.code === status.UNAVAILABLE &&
      /^(Connection dropped|read ECONNRESET|write EPIPE)/i.test(this.details)
    );
  }
}

type Callback<Response> = (error: ServiceError | null, response: Response) => void;
type Call<Response> = (
  client: InfoServiceClient,
  ...rest: [Metadata, CallOptions, Callback<Response>]
) => { cancel(): void };

/** Calls to one InfoService. Nothing is sent before its certificate has proved to be of that class. */
export class InfoServiceConnection {
  readonly name: string;
  private channel: { readonly client: InfoServiceClient; readonly trust: TrustStore } | undefined;
  private readonly calls = new Set<{ cancel(): void }>();
  private closed = false;

  constructor(
    private readonly address: Address,
    private readonly trust: Trust,
  ) {
    this.name = formatAddress(address);
  }

  async announce(request: AnnounceRequest): Promise<boolean> {
    return (await this.call<AnnounceResponse>((client, ...rest) => client.announce(request, ...rest)))
      .changed;
  }

  async get(kind: KindName, id: string, includeWithdrawn = false): Promise<Entry | undefined> {
    const request = { kind: KINDS[kind].wire, id, includeWithdrawn };
    try {
      return (await this.call<GetResponse>((client, ...rest) => client.get(request, ...rest))).entry;
    } catch (error) {
      if (error instanceof InfoServiceError && error.code === status.NOT_FOUND) return undefined;
      throw error;
    }
  }

  async list(kind: KindName): Promise<Entry[]> {
    const pages = await this.pages<ListResponse>(
      (pageToken) => {
        const request = ListRequest.create({ kind: KINDS[kind].wire, pageSize: PAGE_SIZE, pageToken });
        return (client, ...rest) => client.list(request, ...rest);
      },
      ({ entries }) => entries.reduce((sum, entry) => sum + sizeOf(entry), 0),
    );
    return pages.flatMap(({ entries }) => entries);
  }

  async listVersions(kind: KindName): Promise<Map<string, number>> {
    const pages = await this.pages<ListVersionsResponse>(
      (pageToken) => {
        return (client, ...rest) => client.listVersions({ kind: KINDS[kind].wire, pageToken }, ...rest);
      },
      ({ versions }) => Object.keys(versions).reduce((sum, id) => sum + OBJECT_BYTES + id.length, 0),
    );
    return new Map(pages.flatMap(({ versions }) => Object.entries(versions)));
  }

  watch(kind: KindName, resumeToken = ''): ClientReadableStream<WatchResponse> {
    const stream = this.client().watch({ kind: KINDS[kind].wire, resumeToken });
    this.calls.add(stream);
    return stream.on('status', () => this.calls.delete(stream));
  }

  close(): void {
    this.closed = true;
    for (const call of this.calls) call.cancel();
    this.disconnect();
  }

  private async pages<Page extends { nextPageToken: string }>(
    callFor: (pageToken: string) => Call<Page>,
    bytesOf: (page: Page) => number,
  ): Promise<Page[]> {
    const pages: Page[] = [];
    for (let bytes = 0, token = ''; bytes <= MAX_LIST_BYTES && pages.length < MAX_PAGES;) {
      const page = await this.call(callFor(token));
      pages.push(page);
      bytes += bytesOf(page) + page.nextPageToken.length;
      token = page.nextPageToken;
      if (token === '') return pages;
    }
    throw new InfoServiceError(status.OUT_OF_RANGE, 'its list is too long');
  }

  /** A call may cross a replica's closing. None does harm twice, so it then gets one more try. */
  private call<Response>(start: Call<Response>): Promise<Response> {
    return this.attempt(start).catch((error: unknown) => {
      if (error instanceof InfoServiceError && error.wasCutOff) return this.attempt(start);
      throw error;
    });
  }

  private attempt<Response>(start: Call<Response>): Promise<Response> {
    return new Promise((resolve, reject) => {
      const client = this.client();
      const call = start(
        client,
        new Metadata(),
        { deadline: Date.now() + CALL_TIMEOUT_MS },
        (fault, response) => {
          this.calls.delete(call);
          if (fault === null) return resolve(response);
          const error = new InfoServiceError(fault.code, explain(fault), fault.details);
          // The next call starts afresh: it may reach another replica, and waits for no back-off of gRPC's.
          if (error.isOutage && this.channel?.client === client) this.disconnect();
          reject(error);
        },
      );
      this.calls.add(call);
    });
  }

  private client(): InfoServiceClient {
    if (this.closed) throw new InfoServiceError(status.CANCELLED, 'the connection was closed');
    const trust = this.trust.current;
    if (this.channel?.trust !== trust) this.disconnect();
    this.channel ??= { client: connect(this.address, trust), trust };
    return this.channel.client;
  }

  private disconnect(): void {
    this.channel?.client.close();
    this.channel = undefined;
  }
}

function sizeOf({ id, announcement }: Entry): number {
  const { body, signature, certificates = [] } = announcement ?? {};
  return [id, body, signature, ...certificates].reduce(
    (sum, part) => sum + OBJECT_BYTES + (part?.length ?? 0),
    0,
  );
}

function connect(address: Address, trust: TrustStore): InfoServiceClient {
  if (trust.roots('infoservice').length === 0) {
    throw new InfoServiceError(status.UNAVAILABLE, 'the trust store has no root of the class "infoservice"');
  }
  return new InfoServiceClient(`dns:${formatAddress(address)}`, infoServiceCredentials(trust), {
    ...channelOptions(address),
    'grpc.max_receive_message_length': MAX_RESPONSE_BYTES,
  });
}
