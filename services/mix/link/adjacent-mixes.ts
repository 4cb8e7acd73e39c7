//   this mix --PullReplies(new id)--> next mix
//   this mix <--PullRequests(same id)-- next mix
// The mix nearer the client starts each link, and starts it again whenever it ends.
import { randomBytes } from 'node:crypto';
import { Metadata, type ServerWritableStream, status } from '@grpc/grpc-js';
import type { SignedCascade } from '#gen/mixcascade/directory/v1/statement';
import type {
  PullRepliesRequest,
  PullRepliesResponse,
  PullRequestsRequest,
  PullRequestsResponse,
  Report,
} from '#gen/mixcascade/link/v1/link';
import { printable } from '#libs/input';
import type { Address } from '#libs/net';
import { linkBefore, protocolVersionOf } from '#libs/onion';
import type { Logger } from '#libs/telemetry';
import { Backoff } from '#libs/timing';
import type { Credentials } from './credentials';
import { LinkServer } from './link-server';
import { Neighbour, type NeighbourOptions } from './neighbour';

const LINK_ID_BYTES = 16;
const RELINK_FIRST_MS = 100;
const RELINK_MAX_MS = 2000;
/** Anyone who can reach the port can be refused, so refusals must not be able to fill the log. */
const REFUSAL_LOG_INTERVAL_MS = 10_000;

export interface Place {
  readonly cascadeName: string;
  readonly position: number;
  readonly length: number;
  readonly strategy: string;
}

type Side<Incoming> = Pick<NeighbourOptions<Incoming>, 'address' | 'pins' | 'listener'>;

export interface AdjacentMixesOptions {
  readonly place: Place;
  readonly previous: Side<PullRequestsResponse> | undefined;
  readonly next: Side<PullRepliesResponse> | undefined;
  readonly credentials: Credentials;
  readonly log: Logger;
}

/** A mix's links to its neighbours. */
export class AdjacentMixes {
  readonly previous: Neighbour<PullRequestsResponse, { report: Report }> | undefined;
  readonly next: Neighbour<PullRepliesResponse, { cascade: SignedCascade }> | undefined;
  private readonly server: LinkServer;
  private readonly backoff = new Backoff(RELINK_FIRST_MS, RELINK_MAX_MS);
  private relinking: NodeJS.Timeout | undefined;
  private startedAt = 0;
  private refusalLoggedAt = -Infinity;
  private closed = false;

  constructor(private readonly options: AdjacentMixesOptions) {
    const { place, previous, next, credentials, log } = options;
    const shared = (position: number): Omit<NeighbourOptions<never>, 'side' | keyof Side<never>> => ({
      geometry: linkBefore(position, place.length),
      credentials,
      log,
    });
    this.previous = previous && new Neighbour({ side: 'previous', ...previous, ...shared(place.position) });
    this.next =
      next && new Neighbour({ side: 'next', ...next, ...shared(place.position + 1) }, () => this.relink());
    this.server = new LinkServer(
      credentials,
      [...(previous?.pins ?? []), ...(next?.pins ?? [])],
      { pullReplies: (call) => this.onPullReplies(call), pullRequests: (call) => this.onPullRequests(call) },
      (cause) => this.logRefusal(cause),
    );
  }

  async start(address: Address): Promise<Address> {
    const bound = await this.server.listen(address);
    this.callNext();
    return bound;
  }

  /** To be called when the identity or the trust store has changed, and now and then for expiry. */
  recheck(cascade: SignedCascade | undefined): void {
    const chainAt = (position: number): Buffer[] | undefined =>
      cascade?.statements[position - 1]?.certificates;
    this.server.reloadCredentials();
    this.previous?.recheck(chainAt(this.options.place.position - 1));
    this.next?.recheck(chainAt(this.options.place.position + 1));
  }

  dropAll(cause: string): void {
    this.previous?.drop(cause);
    this.next?.drop(cause);
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.relinking);
    this.dropAll('the mix is stopping');
    this.server.close();
  }

  private callNext(): void {
    const linkId = randomBytes(LINK_ID_BYTES);
    const { place } = this.options;
    const request = { linkId, protocolVersion: protocolVersionOf(place.strategy), ...place };
    this.startedAt = performance.now();
    this.next?.pull(linkId, (client) => client.pullReplies(request));
  }

  private relink(): void {
    if (this.closed) return;
    if (performance.now() - this.startedAt > RELINK_MAX_MS) this.backoff.reset();
    this.relinking = setTimeout(() => this.callNext(), this.backoff.nextMs());
  }

  private onPullReplies(call: ServerWritableStream<PullRepliesRequest, PullRepliesResponse>): void {
    const { previous } = this;
    if (previous === undefined) return refuse(call, 'this is the first mix');
    const chain = this.server.chainOfCaller(call);
    const refusal = previous.refusalOf(chain) ?? misfit(call.request, this.options.place);
    if (refusal !== undefined) {
      previous.noteDown(refusal);
      return refuse(call, `the caller is refused as the previous mix: ${refusal}`);
    }
    const { linkId } = call.request;
    previous.pull(linkId, (client) => client.pullRequests({ linkId }));
    previous.serve(linkId, call, chain);
    call.sendMetadata(new Metadata());
  }

  private onPullRequests(call: ServerWritableStream<PullRequestsRequest, PullRequestsResponse>): void {
    const { next } = this;
    if (next === undefined) return refuse(call, 'this is the last mix');
    const chain = this.server.chainOfCaller(call);
    const refusal = next.refusalOf(chain);
    if (refusal !== undefined) return refuse(call, `the caller is refused as the next mix: ${refusal}`);
    if (next.serve(call.request.linkId, call, chain)) call.sendMetadata(new Metadata());
    else refuse(call, 'no link with this id is being made');
  }

  private logRefusal(cause: string): void {
    if (performance.now() - this.refusalLoggedAt < REFUSAL_LOG_INTERVAL_MS) return;
    this.refusalLoggedAt = performance.now();
    this.options.log.warn({ cause }, 'refused a caller on the link port');
  }
}

function misfit(theirs: PullRepliesRequest, ours: Place): string | undefined {
  const comparisons = [
    ['link id length', theirs.linkId.length, LINK_ID_BYTES],
    ['--cascade-name', theirs.cascadeName, ours.cascadeName],
    ['--position', theirs.position, ours.position - 1],
    ['--mixes', theirs.length, ours.length],
    ['--strategy', theirs.strategy, ours.strategy],
    ['protocol version', theirs.protocolVersion, protocolVersionOf(ours.strategy)],
  ] as const;
  const [name, given, expected] = comparisons.find(([, a, b]) => a !== b) ?? [];
  return name && `its ${name} is ${printable(String(given))} where ${String(expected)} is expected`;
}

function refuse(call: ServerWritableStream<unknown, unknown>, details: string): void {
  call.emit('error', { code: status.FAILED_PRECONDITION, details });
}
