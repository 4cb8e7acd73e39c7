// What a mix's life needs of its stages, and the parts that both versions of the protocol put together alike.
import type { Strategy } from '#gen/mixcascade/directory/v1/statement';
import type { PullRepliesResponse, PullRequestsResponse } from '#gen/mixcascade/link/v1/link';
import type { VerifiedCascade } from '#libs/descriptor';
import { linkBefore, type Rounds } from '#libs/onion';
import type { Logger } from '#libs/telemetry';
import type { AdministeredEntry } from '../admin/server';
import type { NeighbourNews } from '../cascade/agreement';
import { type LoginOptions, LoginServer } from '../entry/login';
import { NetworkLimiter } from '../entry/network-limiter';
import { connectionLimitsOf, userLimitsOf } from '../entry/settings';
import type { Connector } from '../exit/connector';
import type { Exit } from '../exit/exit';
import { AdjacentMixes } from '../link/adjacent-mixes';
import type { Credentials } from '../link/credentials';
import type { NeighbourOptions } from '../link/neighbour';
import type { CohortGauges, MixMetrics } from '../metrics';
import type { MixSettings } from '../settings';

export interface PipelineOptions {
  readonly settings: MixSettings;
  readonly credentials: Credentials;
  /** Only for the last mix. */
  readonly connector: Connector | undefined;
  readonly draining: () => boolean;
  /** A link has come or gone, or a neighbour has said something new about the cascade. */
  readonly onNews: (news: NeighbourNews) => void;
  readonly metrics: MixMetrics;
  readonly log: Logger;
}

export interface Pipeline {
  /** For the mix's statement. */
  readonly strategy: Strategy;
  readonly sharesChannels: boolean;
  readonly entry: AdministeredEntry | undefined;
  readonly logins: LoginServer | undefined;
  readonly exit: Exit | undefined;
  readonly adjacent: AdjacentMixes;
  readonly channelCount: number;
  readonly cohorts?: CohortGauges;
  /** Whether anything is left that stopping now would cut off. */
  readonly isBusy: boolean;
  /** The mix's standing has changed. `renewed` says whether the descriptor has. */
  follow(cascade: VerifiedCascade | undefined, draining: boolean, renewed: boolean): void;
  stop(): Promise<void>;
}

export type Listener<Incoming> = Omit<NeighbourOptions<Incoming>['listener'], 'onUp'>;

export function adjacentMixesOf(
  { settings, credentials, log, onNews }: PipelineOptions,
  strategy: string,
  fromPrevious: Listener<PullRequestsResponse>,
  fromNext: Listener<PullRepliesResponse>,
): AdjacentMixes {
  const { cascadeName, position, mixes: length, previous, next } = settings;
  const onUp = (): void => onNews({});
  return new AdjacentMixes({
    ...{ credentials, log, place: { cascadeName, position, length, strategy } },
    previous: previous && {
      address: previous,
      pins: settings.previousPin,
      listener: {
        ...{ ...fromPrevious, onUp },
        onMessage(message) {
          fromPrevious.onMessage(message);
          if (message.cascade !== undefined) onNews({ fromPrevious: message.cascade });
        },
      },
    },
    next: next && {
      address: next,
      pins: settings.nextPin,
      listener: {
        ...{ ...fromNext, onUp },
        onMessage(message) {
          fromNext.onMessage(message);
          if (message.report !== undefined) onNews({ fromNext: message.report });
        },
      },
    },
  });
}

export function loginServerOf(
  { settings, credentials, metrics }: PipelineOptions,
  rounds: Rounds | undefined,
  admit: LoginOptions['admit'],
): LoginServer {
  const geometry = linkBefore(1, settings.mixes);
  const limits = { ...userLimitsOf(settings, geometry.frameBytes), ...connectionLimitsOf(settings, rounds) };
  return new LoginServer({
    ...{
      geometry,
      credentials,
      admit,
      trustedProxies: settings.trustedProxies,
      onTurnedAway: metrics.kicked,
    },
    limiter: new NetworkLimiter(limits),
    loginTimeoutMs: settings.loginTimeout,
  });
}
