import { availableParallelism } from 'node:os';
import { cascadeName, MAX_ENTRY_ADDRESSES } from '#libs/descriptor';
import { infoServiceAddress } from '#libs/infoservice-client';
import { InputError } from '#libs/input';
import { listenAddress, parseIp, remoteAddress } from '#libs/net';
import { MAX_MIXES, MIN_MIXES } from '#libs/onion';
import { identitySettings, trustSettings } from '#libs/pki/trust';
import {
  duration,
  flagName,
  integer,
  list,
  optional,
  path,
  required,
  type SettingsOf,
  size,
  withDefault,
} from '#libs/settings';
import { entrySettings } from './entry/settings';
import { exitSettings } from './exit/settings';
import { pin } from './link/pin';
import { lockstepSettings } from './lockstep/settings';
import { mixingSettings } from './mixing/plan';

/** One core is for the cells. More threads than this would wait for the main one. */
const MAX_DEFAULT_THREADS = 4;

export const mixSettings = {
  cascadeName: required(cascadeName, "the cascade's name; the same for all its mixes"),
  position: required(integer(1, MAX_MIXES), "this mix's place in the cascade; the first is 1"),
  mixes: withDefault(integer(MIN_MIXES, MAX_MIXES), '3', 'how many mixes the cascade has'),
  ...identitySettings,
  ...trustSettings,
  linkListen: required(listenAddress, 'where the neighbours call'),
  previous: optional(remoteAddress(), "the previous mix's link address"),
  previousPin: list(pin, "the fingerprint of the previous mix's key, or of its operator's"),
  next: optional(remoteAddress(), "the next mix's link address"),
  nextPin: list(pin, "the fingerprint of the next mix's key, or of its operator's"),
  infoservice: list(infoServiceAddress, 'the InfoServices at which this mix announces itself'),
  descriptorOut: optional(path, "a file in which to keep the cascade's descriptor, for clients"),
  statementLifetime: withDefault(
    duration('10s', '365d'),
    '7d',
    "how long this mix's part of a descriptor is good",
  ),
  adminSocket: optional(path, 'the Unix socket to open for mixcascade ctl'),
  drainTimeout: withDefault(duration('0', '1d'), '25s', 'how long open streams may go on after SIGTERM'),
  maxChannels: withDefault(integer(1, 10_000_000), '200000', 'the most channels at once'),
  maxBacklog: withDefault(size('1MiB'), '512MiB', 'the most that is held for all slow users or destinations'),
  handshakeThreads: optional(integer(1, 64), 'threads for handshakes; one for each further core, up to 4'),
  ...mixingSettings,
  ...lockstepSettings,
  ...entrySettings,
  ...exitSettings,
};

export type MixSettings = SettingsOf<typeof mixSettings>;

export function handshakeThreadsOf({ handshakeThreads }: MixSettings): number {
  return handshakeThreads ?? Math.max(1, Math.min(MAX_DEFAULT_THREADS, availableParallelism() - 1));
}

/** Checks that the settings fit the mix's position. */
export function checkPosition(settings: MixSettings): void {
  const { position, mixes, entryListen, entryAddress } = settings;
  if (position > mixes) throw new InputError(`--position ${position} is beyond --mixes ${mixes}`);
  const wanted = {
    previous: position > 1,
    previousPin: position > 1,
    next: position < mixes,
    nextPin: position < mixes,
    entryListen: position === 1,
  };
  const faults = Object.entries(wanted).flatMap(([key, isWanted]) => {
    const isGiven = [settings[key as keyof typeof wanted] ?? []].flat().length > 0;
    const fault = isWanted ? 'is required for' : 'does not apply to';
    return isGiven === isWanted ? [] : `${flagName(key)} ${fault} mix ${position} of ${mixes}`;
  });
  if (entryAddress.length === 0 && parseIp(entryListen?.host ?? '')?.range() === 'unspecified') {
    faults.push('--entry-address is required when --entry-listen is on every address');
  }
  if (entryAddress.length > MAX_ENTRY_ADDRESSES) {
    faults.push(`--entry-address takes at most ${MAX_ENTRY_ADDRESSES} addresses`);
  }
  if (faults.length > 0) throw new InputError(faults.join('\n'));
}
