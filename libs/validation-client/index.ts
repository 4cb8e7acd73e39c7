import { isIP } from 'node:net';
import { createSecureContext } from 'node:tls';
import type { CallOptions, ChannelCredentials, ServiceError } from '@grpc/grpc-js';
import { credentials, Metadata } from '@grpc/grpc-js';
import * as api from '#gen/mixcascade/validation/v1/validation';
import { withBoundedHandshake } from '#libs/grpc/client';
import { InputError } from '#libs/input';
import { type Address, formatAddress, parseAddress } from '#libs/net';
import { certificatesToPem, type Identity, tlsIdentity } from '#libs/pki/formats';
import { presentedBy, validatePath } from '#libs/pki/path';
import type { TrustStore } from '#libs/pki/trust';
import { MAX_INPUT_BYTES } from '#libs/pki/x509';

export const DEFAULT_VALIDATION_PORT = 7280;
/** A value, or a watched one whose changes are taken up. */
type Live<T> = T | { readonly current: T };

export interface CertValidationClientOptions {
  /** Its roots without a class must vouch for the service's TLS certificate. */
  readonly trust?: Live<TrustStore>;
  /** For a service that asks for mutual TLS. */
  readonly identity?: Live<Identity>;
  /** Connects without TLS. Either this or `trust` must be given. */
  readonly plaintext?: boolean;
  /** The deadline of each call; 30 seconds unless given. */
  readonly timeoutMs?: number;
}

type Method<Request, Response> = (
  request: Request,
  metadata: Metadata,
  options: CallOptions,
  callback: (error: ServiceError | null, response: Response) => void,
) => unknown;

const DEFAULT_TIMEOUT_MS = 30_000;
const MAX_RECONNECT_DELAY_MS = 2000;

/** An invalid path resolves to a verdict. Only a failed call rejects, with grpc-js's `ServiceError`. */
export class CertValidationClient {
  private readonly address: Address;
  private connection?: { stub: api.ValidationServiceClient; trust?: TrustStore; identity?: Identity };
  private closed = false;

  constructor(
    address: string | Address,
    private readonly options: CertValidationClientOptions,
  ) {
    this.address =
      typeof address === 'string' ? parseAddress(address, { port: DEFAULT_VALIDATION_PORT }) : address;
    if ((options.plaintext === true) === (options.trust !== undefined)) {
      throw new InputError('give either `trust`, for TLS, or `plaintext: true`');
    }
  }

  async validate(request: api.DeepPartial<api.ValidateRequest>): Promise<api.Verdict> {
    const message = api.ValidateRequest.fromPartial(request);
    return verdictIn(
      await this.call<api.ValidateRequest, api.ValidateResponse>((stub) => stub.validate.bind(stub), message),
    );
  }

  async validateBatch(requests: api.DeepPartial<api.ValidateRequest>[]): Promise<api.Verdict[]> {
    const { verdicts } = await this.call<api.ValidateBatchRequest, api.ValidateBatchResponse>(
      (stub) => stub.validateBatch.bind(stub),
      api.ValidateBatchRequest.fromPartial({ requests }),
    );
    if (verdicts.length !== requests.length) throw new Error('the service did not answer each request');
    return verdicts;
  }

  async verifyDocument(request: api.DeepPartial<api.VerifyDocumentRequest>): Promise<api.Verdict> {
    const response = await this.call<api.VerifyDocumentRequest, api.VerifyDocumentResponse>(
      (stub) => stub.verifyDocument.bind(stub),
      api.VerifyDocumentRequest.fromPartial(request),
    );
    return verdictIn(response);
  }

  async inspect(certificates: Buffer): Promise<api.InspectResponse> {
    return this.call((stub) => stub.inspect.bind(stub), { certificates });
  }

  async listRoots(): Promise<api.Root[]> {
    return (
      await this.call<api.ListRootsRequest, api.ListRootsResponse>((stub) => stub.listRoots.bind(stub), {})
    ).roots;
  }

  close(): void {
    this.closed = true;
    this.connection?.stub.close();
  }

  private call<Request, Response>(
    pick: (stub: api.ValidationServiceClient) => Method<Request, Response>,
    request: Request,
  ): Promise<Response> {
    const deadline = Date.now() + (this.options.timeoutMs ?? DEFAULT_TIMEOUT_MS);
    return new Promise((resolve, reject) => {
      pick(this.stub())(request, new Metadata(), { deadline }, (error, response) => {
        if (error === null) resolve(response);
        else reject(error);
      });
    });
  }

  /** A new store or key takes a new connection, so that a revoked service is not asked again. */
  private stub(): api.ValidationServiceClient {
    if (this.closed) throw new Error('the client is closed');
    const [trust, identity] = [currentOf(this.options.trust), currentOf(this.options.identity)];
    const { connection, address } = this;
    if (connection && connection.trust === trust && connection.identity === identity) return connection.stub;
    const security = trust
      ? withBoundedHandshake(tlsCredentials(address.host, trust, identity))
      : credentials.createInsecure();
    const stub = new api.ValidationServiceClient(`dns:${formatAddress(address)}`, security, {
      'grpc.enable_http_proxy': 0,
      'grpc.service_config_disable_resolution': 1,
      'grpc.max_receive_message_length': 4 * MAX_INPUT_BYTES,
      'grpc.max_reconnect_backoff_ms': MAX_RECONNECT_DELAY_MS,
      // TLS forbids an address as the server's name. The certificate is still checked against the address.
      ...(trust && isIP(address.host) !== 0 && { 'grpc.ssl_target_name_override': 'cert-validation' }),
    });
    this.connection = { stub, trust, identity };
    connection?.stub.close();
    return stub;
  }
}

function currentOf<T extends object>(live: Live<T> | undefined): T | undefined {
  return live !== undefined && 'current' in live ? live.current : live;
}

/** OpenSSL checks the chain first; our own validation then adds the host and revocation. */
function tlsCredentials(host: string, trust: TrustStore, identity: Identity | undefined): ChannelCredentials {
  // An empty `ca` would make Node fall back on its own list of roots.
  if (trust.roots().length === 0)
    throw new InputError('the trust store has no root without a class, which TLS needs');
  const ca = certificatesToPem([...trust.roots(), ...trust.intermediates()]);
  const context = createSecureContext({
    ca,
    allowPartialTrustChain: true,
    ...(identity && tlsIdentity(identity)),
  });
  return credentials.createFromSecureContext(context, {
    checkServerIdentity(_name, peer) {
      const verdict = validatePath(trust, { ...presentedBy(peer), host, extendedKeyUsage: 'serverAuth' });
      return verdict.valid ? undefined : new Error(verdict.message);
    },
  });
}

function verdictIn({ verdict }: { verdict: api.Verdict | undefined }): api.Verdict {
  if (verdict === undefined) throw new Error('the service sent no verdict');
  return verdict;
}
