import { type handleUnaryCall, Server, ServerCredentials, status } from '@grpc/grpc-js';
import type {
  AdminServiceServer,
  Bandwidth,
  KickRequest,
  LimitRequest,
} from '#gen/mixcascade/admin/v1/admin';
import { AdminServiceService, GetStatusResponse } from '#gen/mixcascade/admin/v1/admin';
import { KickReason } from '#gen/mixcascade/entry/v1/entry';
import { addStandardServices } from '#libs/grpc/server';
import { InputError, messageOf } from '#libs/input';
import { inRanges, type IpAddress, ipRange } from '#libs/net';
import type { BucketLimits } from '#libs/timing';
import { listenPrivately } from './socket';

const MAX_LISTED_USERS = 100;
const MAX_CALL_BYTES = 4096;

export type Summary = Omit<GetStatusResponse, 'users' | 'busiestUsers' | 'bandwidth'>;

export interface ListedUser {
  readonly id: number;
  readonly address: IpAddress;
  readonly connectedAt: number;
  readonly channels: { readonly size: number };
  readonly requests: { readonly totalBytes: number };
  readonly replies: { readonly totalBytes: number };
}

export interface AdministeredEntry {
  /** Those who are connected. */
  readonly users: ReadonlyMap<number, ListedUser>;
  readonly bandwidth: BucketLimits;
  kick(chosen: (user: ListedUser) => boolean, reason: KickReason): number;
  changeBandwidth(bandwidth: BucketLimits): void;
}

export interface Administered {
  readonly entry: AdministeredEntry | undefined;
  summary(): Summary;
  setDraining(draining: boolean): void;
}

export async function startAdminServer(path: string, mix: Administered): Promise<{ close(): void }> {
  const firstMix = (): AdministeredEntry => {
    if (mix.entry === undefined) throw new InputError('only a first mix has users');
    return mix.entry;
  };
  const service: AdminServiceServer = {
    getStatus: unary(() =>
      GetStatusResponse.create({ ...mix.summary(), ...(mix.entry && usersOf(mix.entry)) }),
    ),
    kick: unary((request) => ({ kicked: firstMix().kick(chooser(request), KickReason.OPERATOR) })),
    limit: unary((request) => ({ bandwidth: limit(firstMix(), request) })),
    drain: unary(({ cancel }) => {
      mix.setDraining(!cancel);
      return { channels: mix.summary().channels };
    }),
  };
  const grpc = new Server({ 'grpc.max_receive_message_length': MAX_CALL_BYTES });
  grpc.addService(AdminServiceService, service);
  addStandardServices(grpc, ['mixcascade.admin.v1.AdminService'])(true);
  const injector = grpc.createConnectionInjector(ServerCredentials.createInsecure());
  const listener = await listenPrivately(path);
  listener.on('connection', (socket) => injector.injectConnection(socket));
  return {
    close() {
      listener.close();
      grpc.forceShutdown();
    },
  };
}

function unary<Request, Response>(
  handle: (request: Request) => Response,
): handleUnaryCall<Request, Response> {
  return ({ request }, respond) => {
    try {
      respond(null, handle(request));
    } catch (error) {
      const code = error instanceof InputError ? status.INVALID_ARGUMENT : status.INTERNAL;
      respond({ code, details: messageOf(error) });
    }
  };
}

function usersOf(entry: AdministeredEntry): Partial<GetStatusResponse> {
  const bytesOf = (user: ListedUser): number => user.requests.totalBytes + user.replies.totalBytes;
  const busiest = [...entry.users.values()]
    .sort((a, b) => bytesOf(b) - bytesOf(a))
    .slice(0, MAX_LISTED_USERS);
  return {
    users: entry.users.size,
    bandwidth: bandwidthOf(entry),
    busiestUsers: busiest.map((user) => ({
      id: user.id,
      channels: user.channels.size,
      requestBytes: user.requests.totalBytes,
      replyBytes: user.replies.totalBytes,
      connectedSeconds: Math.floor((performance.now() - user.connectedAt) / 1000),
    })),
  };
}

function chooser({ user: id, range, all }: KickRequest): (user: ListedUser) => boolean {
  if ([id !== undefined, range !== undefined, all].filter(Boolean).length !== 1) {
    throw new InputError('say whom to kick in one way: by user, by range, or all');
  }
  if (range === undefined) return (user) => all || user.id === id;
  const ranges = [ipRange.parse(range)];
  return (user) => inRanges(user.address, ranges);
}

function limit(entry: AdministeredEntry, { freeBytes, growthBytes, intervalMs }: LimitRequest): Bandwidth {
  if (intervalMs === 0) throw new InputError('the interval cannot be zero');
  const { bandwidth } = entry;
  entry.changeBandwidth({
    capacity: freeBytes ?? bandwidth.capacity,
    growth: growthBytes ?? bandwidth.growth,
    intervalMs: intervalMs ?? bandwidth.intervalMs,
  });
  return bandwidthOf(entry);
}

function bandwidthOf({ bandwidth }: AdministeredEntry): Bandwidth {
  return { freeBytes: bandwidth.capacity, growthBytes: bandwidth.growth, intervalMs: bandwidth.intervalMs };
}
