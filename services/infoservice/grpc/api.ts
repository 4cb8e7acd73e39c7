import { type handleUnaryCall, status } from '@grpc/grpc-js';
import type { InfoServiceServer, Kind } from '#gen/mixcascade/infoservice/v1/infoservice';
import type { GrpcListener } from '#libs/grpc/server';
import { forEachKind, InfoServiceError, KIND_NAMES, type KindName, KINDS } from '#libs/infoservice-client';
import { messageOf } from '#libs/input';
import { networkOf } from '#libs/listener';
import type { Logger } from '#libs/telemetry';
import type { Admission } from '../admission';
import type { Listings } from '../listings';
import { entryOf, MAX_PAGE_ENTRIES, pageFrom, SortedListings } from './pages';
import type { Watchers } from './watchers';

const DEFAULT_PAGE_ENTRIES = 100;
const VERSIONS_PER_PAGE = 3000;

interface Call {
  getPeer(): string;
}

export interface ApiParts {
  readonly listings: Listings;
  readonly admission: Pick<Admission, 'announce'>;
  readonly watchers: Watchers;
  /** Until the store has been read, an empty answer would be a wrong one. */
  readonly isLoaded: () => boolean;
  readonly log: Logger;
}

export function createApi(
  { listings, admission, watchers, isLoaded, log }: ApiParts,
  sourceOf: GrpcListener['sourceOf'],
): InfoServiceServer {
  const sorted = forEachKind((kind) => ({
    live: new SortedListings(listings[kind], () => listings[kind].list()),
    remembered: new SortedListings(listings[kind], () => listings[kind].listRemembered()),
  }));

  function kindToRead(wire: Kind): KindName {
    const kind = KIND_NAMES.find((name) => KINDS[name].wire === wire);
    if (kind === undefined)
      throw new InfoServiceError(status.INVALID_ARGUMENT, 'the kind is missing or unknown');
    if (!isLoaded())
      throw new InfoServiceError(status.UNAVAILABLE, 'this replica has not read its store yet');
    return kind;
  }

  function statusOf(error: unknown): { code: status; details: string } {
    if (error instanceof InfoServiceError) {
      return { code: error.code, details: error.message };
    }
    log.error({ cause: messageOf(error) }, 'a call failed');
    return { code: status.INTERNAL, details: 'the InfoService failed; its log has the cause' };
  }

  function unary<In, Out>(answer: (request: In, call: Call) => Out | Promise<Out>): handleUnaryCall<In, Out> {
    return (call, respond) => {
      new Promise<Out>((resolve) => resolve(answer(call.request, call))).then(
        (response) => respond(null, response),
        (error: unknown) => respond(statusOf(error)),
      );
    };
  }

  return {
    announce: unary(async (request, call) => ({
      changed: await admission.announce(request, networkOf(sourceOf(call))),
    })),

    get: unary(({ kind, id, includeWithdrawn }) => {
      const database = listings[kindToRead(kind)];
      const key = id.trim().toLowerCase();
      const listing = includeWithdrawn ? database.remembered(key) : database.get(key);
      if (listing === undefined) throw new InfoServiceError(status.NOT_FOUND, 'no entry has this id');
      return { entry: entryOf(listing) };
    }),

    list: unary(({ kind, pageSize, pageToken }) => {
      const size = pageSize === 0 ? DEFAULT_PAGE_ENTRIES : Math.min(pageSize, MAX_PAGE_ENTRIES);
      const page = sorted[kindToRead(kind)].live.page(pageToken, (all, start) => pageFrom(all, start, size));
      return { entries: page.listings.map(entryOf), nextPageToken: page.nextPageToken };
    }),

    listVersions: unary(({ kind, pageToken }) => {
      const { remembered } = sorted[kindToRead(kind)];
      const page = remembered.page(pageToken, (all, start) => all.slice(start, start + VERSIONS_PER_PAGE));
      const versions = Object.fromEntries(page.listings.map(({ id, version }) => [id, version]));
      return { versions, nextPageToken: page.nextPageToken };
    }),

    watch(call) {
      try {
        watchers.add(
          kindToRead(call.request.kind),
          call.request.resumeToken,
          call,
          networkOf(sourceOf(call)),
        );
      } catch (error) {
        call.emit('error', statusOf(error));
      }
    },
  };
}

/** grpc-js gives the peer as `HOST:PORT`, with no brackets around the host. */
