// What the client needs of a session, in either version of the protocol.
import type { Duplex } from 'node:stream';
import type { VerifiedCascade } from '#libs/descriptor';
import type { Address } from '#libs/net';

/** How long the last frames have to get out when the client closes. */
export const CLOSE_LINGER_MS = 2000;
/**
 * Under rounds, every user stays this long on a draining cascade. Leaving when done would show who was busy.
 */
export const DRAIN_IN_ROUNDS_MS = 60_000;

export interface CascadeStream extends Duplex {
  /** Grows whenever data moves in either direction. */
  readonly progress: number;
}

export interface OpenOptions {
  /** Connections to one host and port may share a channel if they have the same key. */
  readonly shareKey?: string;
  /** Gives the stream before the last mix has connected. A refusal then makes it fail. */
  readonly early?: boolean;
}

/** How a user stands under lockstep. */
export interface CohortStatus {
  /** The members who have been in the cohort for as long as this user has had a stream open. */
  readonly usersInCommon: number;
  /** On the link to the first mix, both directions together: lately, and the most that its class allows. */
  readonly bytesPerSecond: number;
  readonly maxBytesPerSecond: number;
  /** Since the login: rounds that stalled, and slices that ended early. */
  readonly stalls: number;
  readonly earlyEnds: number;
  /** Whether either has been frequent in the last minute. */
  readonly isDisturbed: boolean;
}

export interface SessionListener {
  /** It has retired, or heard of its users. */
  onChange(): void;
  onClosed(): void;
}

/** One logged-in connection to a first mix. */
export interface Session {
  readonly cascade: VerifiedCascade;
  readonly users: number;
  readonly cohort?: CohortStatus;
  readonly isRetired: boolean;
  /** Resolves, with the cause, when it takes no more new streams. */
  readonly retired: Promise<Error>;
  start(): void;
  /** Resolves once every mix has answered. Otherwise the session ends. */
  prove(signal: AbortSignal): Promise<void>;
  /** Undefined if the session retired before the destination was named, so that another may be tried. */
  open(target: Address, options: OpenOptions): Promise<CascadeStream | undefined>;
  /** Ends the session if the cascade has expired, or the trust store no longer accepts it. */
  recheck(): void;
  close(cause: Error): void;
}
