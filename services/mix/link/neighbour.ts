import type { Writable } from 'node:stream';
import { createSecureContext } from 'node:tls';
import type { ClientReadableStream, ServiceError } from '@grpc/grpc-js';
import { credentials as grpcCredentials, status } from '@grpc/grpc-js';
import type { LinkServiceClient } from '#gen/mixcascade/link/v1/link';
import { withBoundedHandshake } from '#libs/grpc/client';
import { printable } from '#libs/input';
import { type Address, formatAddress } from '#libs/net';
import type { LinkGeometry } from '#libs/onion';
import type { Logger } from '#libs/telemetry';
import { LinkClient } from './codec';
import { type Credentials, linkTlsOptions } from './credentials';
import { Link, type LinkListener, type LinkMessage, MAX_MESSAGE_BYTES } from './link';
import { admit, chainOf } from './pin';

/** From the first call until both streams stand. */
const LINKING_TIMEOUT_MS = 5000;
/** 160 MB/s at a round trip of 50 ms. It also bounds what a neighbour can send to a paused link. */
const RECEIVE_WINDOW_BYTES = 8 * 1024 * 1024;

export interface NeighbourOptions<Incoming> {
  readonly side: 'previous' | 'next';
  readonly address: Address;
  readonly pins: readonly Buffer[];
  readonly geometry: LinkGeometry;
  readonly credentials: Credentials;
  readonly log: Logger;
  readonly listener: Omit<LinkListener<Incoming>, 'onClose'> & { onUp(): void; onDown(): void };
}

/** One try at a link, from the first call to its end. */
interface Attempt {
  readonly id: Buffer;
  readonly client: LinkServiceClient;
  readonly incoming: ClientReadableStream<unknown>;
  readonly deadline: NodeJS.Timeout;
  /** Of the mix that this one called, and of the mix that called this one. They must have the same key. */
  readonly chains: { called?: Buffer[]; caller?: Buffer[] };
  answered: boolean;
  outgoing?: Writable;
}

/** One adjacent mix: it brings the two streams of a link together, and checks who is at their other ends. */
export class Neighbour<Incoming extends LinkMessage, Extra extends object> {
  link: Link<Incoming, Extra> | undefined;
  /** Set while the link is up. */
  keyFingerprint: Buffer | undefined;
  whyDown = 'it has not been reached yet';
  private attempt: Attempt | undefined;
  private loggedCause: string | undefined;

  constructor(
    private readonly options: NeighbourOptions<Incoming>,
    /** Called after each attempt, whether or not it came to a link. */
    private readonly onEnded: () => void = () => undefined,
  ) {}

  /** Calls the neighbour for the stream that this mix reads. Any earlier link ends. */
  pull(id: Buffer, call: (client: LinkServiceClient) => ClientReadableStream<Incoming>): void {
    this.drop('it started a new link');
    const chains: Attempt['chains'] = {};
    const client = this.connect((chain) => (chains.called = chain));
    const incoming = call(client);
    const deadline = setTimeout(() => this.drop('it did not complete the link in time'), LINKING_TIMEOUT_MS);
    const attempt: Attempt = { id, client, incoming, deadline, chains, answered: false };
    this.attempt = attempt;
    incoming.on('error', (error: ServiceError) => this.end(attempt, this.explain(error)));
    incoming.on('end', () => this.end(attempt, 'it ended the link'));
    incoming.once('metadata', () => {
      attempt.answered = true;
      this.complete(attempt);
    });
  }

  /** Why a caller with this chain is not this neighbour, if it is not. */
  refusalOf(chain: readonly Buffer[]): string | undefined {
    const admission = admit(chain, this.options.pins, this.options.credentials.trust.current);
    return 'refusal' in admission ? admission.refusal : undefined;
  }

  /** Takes the neighbour's call for the stream that this mix writes. False if no link waits for it. */
  serve(id: Buffer, outgoing: Writable, callerChain: Buffer[]): boolean {
    const { attempt } = this;
    if (attempt === undefined || attempt.outgoing !== undefined || !attempt.id.equals(id)) return false;
    attempt.outgoing = outgoing;
    attempt.chains.caller = callerChain;
    outgoing.on('cancelled', () => this.end(attempt, 'it ended the link'));
    this.complete(attempt);
    return true;
  }

  /**
   * Ends the link if the neighbour's certificate has expired or been revoked since it was made, unless
   * `renewed` is a good chain for the same key.
   */
  recheck(renewed: readonly Buffer[] = []): void {
    const admission = admit(renewed, this.options.pins, this.options.credentials.trust.current);
    if ('keyFingerprint' in admission && this.keyFingerprint?.equals(admission.keyFingerprint)) return;
    const { called, caller } = this.attempt?.chains ?? {};
    const refusal = (called && this.refusalOf(called)) ?? (caller && this.refusalOf(caller));
    if (refusal !== undefined) this.drop(refusal);
  }

  drop(cause: string): void {
    if (this.attempt !== undefined) this.end(this.attempt, cause);
  }

  /** Notes why there is no link. A cause is logged once, however often it recurs. */
  noteDown(cause: string): void {
    if (this.link === undefined) this.whyDown = cause;
    if (cause !== this.loggedCause) this.options.log.warn({ neighbour: this.options.side, cause }, 'no link');
    this.loggedCause = cause;
  }

  /**
   * Each attempt has a connection of its own, so it sees the current certificates and no back-off but ours.
   */
  private connect(onChain: (chain: Buffer[]) => void): LinkServiceClient {
    const context = createSecureContext(linkTlsOptions(this.options.credentials));
    const credentials = grpcCredentials.createFromSecureContext(context, {
      checkServerIdentity: (_name, certificate) => {
        const chain = chainOf(certificate);
        const refusal = this.refusalOf(chain);
        onChain(chain);
        return refusal === undefined ? undefined : new Error(refusal);
      },
    });
    return new LinkClient(`dns:${formatAddress(this.options.address)}`, withBoundedHandshake(credentials), {
      'grpc-node.flow_control_window': RECEIVE_WINDOW_BYTES,
      'grpc.max_receive_message_length': MAX_MESSAGE_BYTES,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.enable_http_proxy': 0,
      'grpc.enable_retries': 0,
      'grpc.enable_channelz': 0,
      'grpc.service_config_disable_resolution': 1,
      // The pin identifies the neighbour, and TLS allows no IP address as a server name.
      'grpc.ssl_target_name_override': 'mix.invalid',
    });
  }

  private complete(attempt: Attempt): void {
    const { incoming, outgoing, chains } = attempt;
    if (attempt !== this.attempt || !attempt.answered || outgoing === undefined) return;
    const { side, pins, geometry, credentials, listener, log } = this.options;
    const [called, caller] = [chains.called, chains.caller].map((chain) => {
      const admission = admit(chain ?? [], pins, credentials.trust.current);
      return 'refusal' in admission ? undefined : admission.keyFingerprint;
    });
    if (called === undefined || caller?.equals(called) !== true) {
      return this.end(attempt, 'the two streams of the link lead to different mixes');
    }
    clearTimeout(attempt.deadline);
    this.keyFingerprint = called;
    this.loggedCause = undefined;
    this.link = new Link(incoming, outgoing, geometry, {
      ...listener,
      onClose: (cause) => this.end(attempt, cause),
    });
    log.info({ neighbour: side, keyFingerprint: called.toString('hex') }, 'linked');
    listener.onUp();
  }

  private end(attempt: Attempt, cause: string): void {
    if (attempt !== this.attempt) return;
    const { link } = this;
    this.attempt = this.link = this.keyFingerprint = undefined;
    link?.stop();
    clearTimeout(attempt.deadline);
    attempt.incoming.cancel();
    attempt.client.close();
    attempt.outgoing?.emit('error', { code: status.ABORTED, details: cause });
    this.noteDown(cause);
    if (link !== undefined) this.options.listener.onDown();
    this.onEnded();
  }

  private explain({ code, details }: ServiceError): string {
    const text = printable(details, 500);
    if (code !== status.UNAVAILABLE) return `it ended the link, saying: ${text}`;
    const fault = /Last error: (?:Error: )?(.*?)\.? Resolution note/.exec(text)?.[1] ?? text;
    return `the connection failed: ${fault.replace(/ \(\d{4}-.*Z\)/, '')}`;
  }
}
