//   entry/ or link -> slice-table.ts: open a whole round -> link or exit/
//   entry/ or link <- slice-table.ts: sign a broadcast   <- link or exit/
import type { Strategy } from '#gen/mixcascade/directory/v1/statement';
import type { SliceMessage } from '#gen/mixcascade/lockstep/v1/lockstep';
import type { VerifiedCascade } from '#libs/descriptor';
import { InputError } from '#libs/input';
import { cohortParameters, SLICE_LABEL } from '#libs/lockstep';
import { LOCKSTEP, ProtocolError, secureRandom, systemKeySource } from '#libs/onion';
import { signBytes } from '#libs/pki/x509';
import type { LoginServer } from '../entry/login';
import { Exit } from '../exit/exit';
import type { AdjacentMixes } from '../link/adjacent-mixes';
import type { CohortGauges } from '../metrics';
import {
  adjacentMixesOf,
  type Listener,
  loginServerOf,
  type Pipeline,
  type PipelineOptions,
} from '../pipeline/pipeline';
import { CohortEntry } from './entry/cohort-entry';
import { Broadcaster } from './exit/broadcaster';
import { streamsAllowed } from './exit/exit-lane';
import { cohortLimitsFor } from './settings';
import { SliceTable } from './slice-table';

const CHECK_MS = 50;

/** Puts one mix together under lockstep. */
export class LockstepPipeline implements Pipeline {
  readonly strategy: Strategy;
  readonly sharesChannels = false;
  readonly entry: CohortEntry | undefined;
  readonly logins: LoginServer | undefined;
  readonly exit: Exit | undefined;
  readonly adjacent: AdjacentMixes;
  private readonly slices: SliceTable;
  private readonly broadcaster: Broadcaster | undefined;
  private readonly checker: NodeJS.Timeout;
  private cascade: VerifiedCascade | undefined;

  constructor(private readonly options: PipelineOptions) {
    const { settings, credentials, connector, metrics } = options;
    if (settings.bandwidthGrowth > 0) {
      throw new InputError(
        '--bandwidth-growth does not go with lockstep; --lockstep-top-rate limits the rate',
      );
    }
    const limits = cohortLimitsFor(settings, settings.mixes);
    this.strategy = { name: LOCKSTEP, parameters: cohortParameters(limits) };
    const slices = (this.slices = new SliceTable({
      ...{ limits, position: settings.position, maxLanes: settings.maxChannels, keySource: systemKeySource },
      sign: (bytes) => signBytes(credentials.identity.current.privateKey, SLICE_LABEL, bytes),
      toNext: (message, slice) =>
        this.broadcaster
          ? this.broadcaster.receive(message, slice, performance.now())
          : this.send('next', message),
      toPrevious: (message, slice) =>
        this.entry ? this.entry.fromMix(message, slice?.history) : this.send('previous', message),
      onRound: (cells) => metrics.batch('request', cells),
      onEnd: metrics.sliceEnded,
    }));

    const { maxBacklog: maxBacklogBytes, exitConnectTimeout: connectTimeoutMs } = settings;
    const onOutcome = metrics.exitOutcome;
    // Members open streams until a slice's terms say draining, and those should not fail.
    const draining = (): boolean => false;
    const exit = connector && new Exit({ connector, connectTimeoutMs, maxBacklogBytes, draining, onOutcome });
    this.exit = exit;
    this.broadcaster =
      exit &&
      new Broadcaster({
        random: secureRandom,
        reply: (message) => slices.fromNext(message, performance.now()),
        connect(stream, host, port, held) {
          if (held > streamsAllowed(exit.connectionCount, settings.maxChannels)) return false;
          stream.once(
            'forgotten',
            exit.connect(stream, host, port, (answer) => stream.begin(answer)),
          );
          return true;
        },
      });

    if (settings.position === 1) {
      const entry = (this.entry = new CohortEntry({
        ...{ slackMs: settings.lockstepSlack, sliceLifeMs: settings.lockstepSlice, onKick: metrics.kicked },
        toMix: (message) => slices.fromPrevious(message, performance.now()),
      }));
      this.logins = loginServerOf(options, undefined, (arrival) => entry.admit(arrival));
    }
    this.adjacent = this.linkUp();
    this.checker = setInterval(() => this.check(), CHECK_MS);
  }

  get channelCount(): number {
    return this.slices.laneCount;
  }

  get isBusy(): boolean {
    return this.entry
      ? this.entry.cohorts.size > 0
      : this.slices.isBusy || (this.exit?.connectionCount ?? 0) > 0;
  }

  get cohorts(): CohortGauges | undefined {
    const cohorts = this.entry && [...this.entry.cohorts];
    return cohorts?.map(({ members, spacingMs }) => ({ users: members.size, spacingMs }));
  }

  follow(cascade: VerifiedCascade | undefined, draining: boolean, renewed: boolean): void {
    // Members hold offers to the limits that they were welcomed with.
    const nameOf = (each?: VerifiedCascade): string => JSON.stringify([each?.id, each?.lockstep?.limits]);
    const isAnother = nameOf(cascade) !== nameOf(this.cascade);
    this.cascade = cascade;
    this.entry?.update(cascade, isAnother, draining, renewed);
    if (!isAnother) return;
    this.slices.restart(cascade?.lockstep);
    this.broadcaster?.check(Infinity);
  }

  async stop(): Promise<void> {
    clearInterval(this.checker);
    this.entry?.stop();
    const closing = this.logins?.stop();
    this.adjacent.close();
    this.exit?.stop();
    await closing;
  }

  private send(side: 'previous' | 'next', message: SliceMessage): void {
    this.adjacent[side]?.link?.sendSlice(message);
  }

  private check(): void {
    const now = performance.now();
    // If this mix has stood still, requests are waiting unread through no fault of their senders.
    setImmediate(() => this.entry?.check(now));
    this.slices.check(now);
    this.broadcaster?.check(now);
    for (const neighbour of [this.adjacent.previous, this.adjacent.next]) {
      const unwritten = neighbour?.link?.unwrittenBytes ?? 0;
      if (unwritten > this.options.settings.maxBacklog) neighbour?.drop('it reads too slowly');
    }
  }

  private linkUp(): AdjacentMixes {
    const { slices, options } = this;
    const listener = (from: 'fromPrevious' | 'fromNext'): Listener<{ lockstep?: SliceMessage }> => ({
      onWritten: (): void => undefined,
      onMessage: ({ lockstep }) => lockstep && slices[from](lockstep, performance.now()),
      onRecords: (): never => {
        throw new ProtocolError('it sent cells of version 1');
      },
      onDown: (): void => {
        this.follow(undefined, false, false);
        options.onNews({ [from]: undefined });
      },
    });
    return adjacentMixesOf(options, LOCKSTEP, listener('fromPrevious'), listener('fromNext'));
  }
}
