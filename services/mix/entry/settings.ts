import { InputError } from '#libs/input';
import { ipRange, listenAddress, remoteAddress } from '#libs/net';
import { LOCKSTEP, MAX_FRAME_BYTES, RESERVED_REPLIES, type Rounds } from '#libs/onion';
import { duration, integer, list, optional, type SettingsOf, size, withDefault } from '#libs/settings';
import type { BucketLimits } from '#libs/timing';
import type { UserLimits } from './user';

const DEFAULT_MAX_USERS = 20_000;
/** As many as have been measured, when idle. */
const DEFAULT_MAX_MEMBERS = 1000;
/** What one core of a first mix reads and writes in rounds, with time to spare. */
const ROUND_FRAMES_PER_SECOND = 44_000;
const DEFAULT_PER_ADDRESS = { share: 0.1, least: 16, most: 100 };

export const bandwidthKinds = { free: size(), growth: size(), interval: duration('1ms', '1h') };

export const entrySettings = {
  entryListen: optional(listenAddress, 'first mix: where users connect'),
  entryAddress: list(remoteAddress(), 'first mix: the addresses that users are given, if not --entry-listen'),
  trustedProxies: list(ipRange, 'first mix: load balancers that start each connection with a PROXY header'),
  maxUsers: optional(
    integer(1, 1_000_000),
    'first mix: the most users at once; 20000, under lockstep 1000, and under synchronous as many as its rounds can serve',
  ),
  maxConnectionsPerAddress: optional(
    integer(1, 1_000_000),
    'first mix: the most connections from one IPv4 address or IPv6 /64; a tenth of --max-users, from 16 to 100',
  ),
  userMaxChannels: withDefault(integer(1, 100_000), '500', 'first mix: the most channels of one user'),
  userChannelRate: withDefault(integer(1, 100_000), '100', 'first mix: new channels a second for one user'),
  userMaxBacklog: withDefault(size('1MiB'), '48MiB', 'first mix: the most replies held for one user'),
  loginTimeout: withDefault(duration('100ms', '10m'), '10s', 'first mix: the time to log in'),
  idleTimeout: withDefault(
    duration('200ms', '1d'),
    '300s',
    'first mix: how long a user may send nothing at all',
  ),
  keepAlive: withDefault(duration('100ms', '5m'), '10s', 'first mix: the time between keep-alives'),
  bandwidthFree: withDefault(
    bandwidthKinds.free,
    '10MB',
    'first mix: the volume that a user has at full speed',
  ),
  bandwidthGrowth: withDefault(
    bandwidthKinds.growth,
    '0',
    'first mix: the volume that a user gains each interval; 0 is no limit',
  ),
  bandwidthInterval: withDefault(bandwidthKinds.interval, '100ms', 'first mix: the interval of that growth'),
};

export type EntrySettings = SettingsOf<typeof entrySettings>;

export function bandwidthOf({
  bandwidthFree,
  bandwidthGrowth,
  bandwidthInterval,
}: EntrySettings): BucketLimits {
  return { capacity: bandwidthFree, growth: bandwidthGrowth, intervalMs: bandwidthInterval };
}

export function connectionLimitsOf(
  settings: EntrySettings & { readonly strategy?: string },
  rounds: Rounds | undefined,
): { maxUsers: number; maxConnectionsPerAddress: number } {
  const servable = rounds
    ? Math.ceil((ROUND_FRAMES_PER_SECOND * rounds.roundMs) / 1000 / (rounds.requestCells + rounds.replyCells))
    : Infinity;
  const ceiling = settings.strategy === LOCKSTEP ? DEFAULT_MAX_MEMBERS : DEFAULT_MAX_USERS;
  const { maxUsers = Math.min(ceiling, servable) } = settings;
  const { share, least, most } = DEFAULT_PER_ADDRESS;
  const { maxConnectionsPerAddress = Math.min(most, Math.max(least, Math.floor(maxUsers * share))) } =
    settings;
  return { maxUsers, maxConnectionsPerAddress };
}

export function userLimitsOf(settings: EntrySettings, frameBytes: number): UserLimits {
  const { userMaxChannels: maxChannels, userMaxBacklog: maxBacklogBytes } = settings;
  // One control frame may wait beside the cells.
  const maxBacklogCells = Math.floor((maxBacklogBytes - MAX_FRAME_BYTES) / frameBytes);
  if (maxBacklogCells < maxChannels * RESERVED_REPLIES) {
    const needed = Math.ceil((maxChannels * RESERVED_REPLIES * frameBytes + MAX_FRAME_BYTES) / 2 ** 20);
    throw new InputError(
      `--user-max-backlog must be at least ${needed}MiB for --user-max-channels ${maxChannels}`,
    );
  }
  if (settings.idleTimeout < 2 * settings.keepAlive) {
    throw new InputError('--idle-timeout must be at least twice --keep-alive');
  }
  return {
    maxChannels,
    channelsPerSecond: settings.userChannelRate,
    maxBacklogBytes,
    maxBacklogCells,
    idleTimeoutMs: settings.idleTimeout,
    keepAliveMs: settings.keepAlive,
  };
}
