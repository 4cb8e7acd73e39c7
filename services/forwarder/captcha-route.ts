import { isIP } from 'node:net';
import { type CallOptions, Metadata, type ServiceError } from '@grpc/grpc-js';
import type { RegisterRequest, RegisterResponse, RenewResponse } from '#gen/mixcascade/forwarding/v1/captcha';
import { ForwarderCaptchaServiceClient } from '#gen/mixcascade/forwarding/v1/captcha';
import { ERROR_TRAILER } from '#libs/forwarding';
import { channelOptions, explain, infoServiceCredentials, type Trust } from '#libs/infoservice-client';
import { printable } from '#libs/input';
import { type Address, formatAddress } from '#libs/net';

/** The service's check takes up to 20 seconds. */
const CALL_TIMEOUT_MS = 30_000;
const WITHDRAW_TIMEOUT_MS = 2000;
const MAX_RESPONSE_BYTES = 4096;

/** The service was reached, and said no. */
export class RefusedError extends Error {
  override readonly name = 'RefusedError';

  constructor(
    readonly fault: string,
    message: string,
  ) {
    super(message);
  }
}

type Callback<Response> = (error: ServiceError | null, response: Response) => void;
type Call<Response> = (
  client: ForwarderCaptchaServiceClient,
  ...rest: [Metadata, CallOptions, Callback<Response>]
) => { cancel(): void };

/** Calls to the forwarder-captcha service over one IP version. It holds no connection between them. */
export class CaptchaRoute {
  private constructor(
    private readonly target: string,
    private readonly service: Address,
    private readonly trust: Trust,
  ) {}

  static async all(
    service: Address,
    trust: Trust,
    resolve: (host: string) => Promise<string[]>,
  ): Promise<CaptchaRoute[]> {
    const { host, port } = service;
    const ips = isIP(host) === 0 ? await resolve(host) : [host];
    return [4, 6].flatMap((version) => {
      const addresses = ips
        .filter((ip) => isIP(ip) === version)
        .map((ip) => formatAddress({ host: ip, port }));
      return addresses.length === 0
        ? []
        : new CaptchaRoute(`ipv${version}:${addresses.join()}`, service, trust);
    });
  }

  register(request: RegisterRequest, signal: AbortSignal): Promise<RegisterResponse> {
    return this.call((client, ...rest) => client.register(request, ...rest), CALL_TIMEOUT_MS, signal);
  }

  renew(id: string, signal: AbortSignal): Promise<RenewResponse> {
    return this.call((client, ...rest) => client.renew({ id }, ...rest), CALL_TIMEOUT_MS, signal);
  }

  withdraw(id: string): Promise<unknown> {
    return this.call((client, ...rest) => client.withdraw({ id }, ...rest), WITHDRAW_TIMEOUT_MS);
  }

  private call<Response>(start: Call<Response>, timeoutMs: number, signal?: AbortSignal): Promise<Response> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const client = new ForwarderCaptchaServiceClient(
        this.target,
        infoServiceCredentials(this.trust.current),
        {
          // The target is a list of addresses, and a proxy in front of the service goes by its name.
          'grpc.ssl_target_name_override': this.service.host,
          ...channelOptions(this.service),
          'grpc.default_authority': formatAddress(this.service),
          'grpc.max_receive_message_length': MAX_RESPONSE_BYTES,
        },
      );
      const cancel = (): void => call.cancel();
      const call = start(client, new Metadata(), { deadline: Date.now() + timeoutMs }, (error, response) => {
        signal?.removeEventListener('abort', cancel);
        client.close();
        if (error === null) resolve(response);
        else reject(failure(error));
      });
      signal?.addEventListener('abort', cancel);
    });
  }
}

function failure(error: ServiceError): Error {
  const [fault] = error.metadata.get(ERROR_TRAILER);
  return fault === undefined
    ? new Error(explain(error))
    : new RefusedError(String(fault), printable(error.details));
}
