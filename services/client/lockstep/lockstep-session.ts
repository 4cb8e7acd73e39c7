import { setTimeout as sleep } from 'node:timers/promises';
import { ClientControl, type MixControl } from '#gen/mixcascade/entry/v1/entry';
import { VerificationError, type VerifiedCascade } from '#libs/descriptor';
import { asError } from '#libs/input';
import { type LaneStream, STREAM_LIMITS, topCost } from '#libs/lockstep';
import type { Address } from '#libs/net';
import { type Content, controlFrame, ProtocolError } from '#libs/onion';
import type { TrustStore } from '#libs/pki/trust';
import { TokenBucket } from '#libs/timing';
import { CascadeError, Kicked, Overspent } from '../errors';
import type { CohortStatus, OpenOptions, Session, SessionListener } from '../session/session';
import { CLOSE_LINGER_MS, DRAIN_IN_ROUNDS_MS } from '../session/session';
import { type LoggedIn, readMixControl, verifyRenewal } from '../session/login';
import type { Overhead } from '../session/overhead';
import { Member, type MemberOptions } from './member';
import { Metronome } from './metronome';

/** Longer than the mixes wait for each other. */
const SILENCE_MS = 30_000;
const METER_MS = 2000;
/** How long a stream waits for its turn under the limit on opening. */
const MAX_OPEN_WAIT_MS = 10_000;

/** One logged-in connection to a first mix under lockstep. It gives `Member` its clock and its socket. */
export class LockstepSession implements Session {
  cascade: VerifiedCascade;
  isRetired = false;
  readonly retired: Promise<Error>;
  private onRetired: (cause: Error) => void = () => undefined;
  private onServed: () => void = () => undefined;
  private readonly member: Member;
  private readonly metronome: Metronome;
  private readonly silence = setTimeout(
    () => this.close(new Error('the first mix has gone silent')),
    SILENCE_MS,
  );
  private readonly metering = setInterval(() => this.meter(), METER_MS);
  private readonly opens = new TokenBucket(STREAM_LIMITS.opens, performance.now());
  private spent = { bytes: 0, since: performance.now(), perSecond: 0 };
  private toldUsers = 0;
  private closed = false;

  constructor(
    private readonly connection: LoggedIn,
    private readonly trust: { readonly current: TrustStore },
    private readonly options: MemberOptions,
    private readonly overhead: Overhead,
    private readonly listener: SessionListener,
  ) {
    this.retired = new Promise((resolve) => (this.onRetired = resolve));
    this.cascade = connection.cascade;
    this.member = new Member(options);
    this.metronome = new Metronome(this.member, {
      encode: (lockstep) => controlFrame(ClientControl.encode({ login: undefined, lockstep }).finish()),
      write: (frame) => {
        this.spent.bytes += frame.length;
        connection.socket.write(frame);
      },
      onStepped: () => this.tellChanges(),
    });
  }

  get users(): number {
    return this.member.users;
  }

  get cohort(): CohortStatus {
    const { continuity, interference } = this.member;
    return {
      usersInCommon: Math.min(this.users, continuity.leastCrowd),
      bytesPerSecond: this.spent.perSecond,
      maxBytesPerSecond: topCost(this.options.rateClass, this.cascade.mixes.length),
      ...interference.totals,
      isDisturbed: interference.isFrequent(performance.now()),
    };
  }

  start(): void {
    const { socket, inbox } = this.connection;
    const onClose = (): void => this.close(new Error('the connection to the first mix has ended'));
    socket.on('data', (chunk: Buffer) => {
      this.spent.bytes += chunk.length;
      inbox.push(chunk);
      this.readFrames();
    });
    socket.once('close', onClose).resume();
    this.readFrames();
    if (socket.destroyed) onClose();
  }

  /** Waits until every mix has signed for a cohort with this user in it. */
  async prove(signal: AbortSignal): Promise<void> {
    const giveUp = (): void => this.close(new Error('no cohort was formed in time'));
    signal.addEventListener('abort', giveUp);
    const served = new Promise<undefined>((resolve) => (this.onServed = () => resolve(undefined)));
    const failure = this.users > 0 ? undefined : await Promise.race([served, this.retired]);
    signal.removeEventListener('abort', giveUp);
    if (failure === undefined) return;
    this.close(failure);
    throw failure;
  }

  async open({ host, port }: Address, { early }: OpenOptions): Promise<LaneStream | undefined> {
    const waitMs = this.opens.waitFor(1, performance.now());
    if (waitMs > MAX_OPEN_WAIT_MS) throw new CascadeError('busy');
    this.opens.charge(1, performance.now());
    if (waitMs > 0) await sleep(waitMs);
    if (this.isRetired) return undefined;
    const { youngest, streamCount } = this.member.continuity;
    if (this.users < this.options.minUsers || !youngest) throw new CascadeError('too-few-users');
    if (streamCount >= STREAM_LIMITS.atOnce) throw new CascadeError('busy');
    // The time-out is the last mix's. One here would show it this client's clock in a reset.
    let onOpened = (): void => undefined;
    const stream = youngest.lane.open(host, port, (answer: Content) => {
      if (answer.type === 'refused') stream.destroy(new CascadeError(answer.cause));
      else onOpened();
    });
    if (early === true) return stream;
    return new Promise((resolve, reject) => {
      onOpened = () => resolve(stream.off('error', reject));
      stream.once('error', reject);
    });
  }

  recheck(): void {
    this.guard(() => verifyRenewal(this.cascade.signed, this.cascade, this.trust.current));
  }

  close(cause: Error): void {
    if (this.closed) return;
    this.closed = true;
    clearTimeout(this.silence);
    clearInterval(this.metering);
    this.metronome.stop();
    this.retire(cause);
    this.member.close(new CascadeError('channel-lost', cause));
    const { socket } = this.connection;
    setTimeout(() => socket.destroy(), CLOSE_LINGER_MS).unref();
    socket.end();
    this.listener.onClosed();
  }

  private readFrames(): void {
    const [{ inbox }, now] = [this.connection, performance.now()];
    this.guard(() => {
      for (let frame; (frame = inbox.next());) {
        if (frame.type !== 'control') throw new ProtocolError('a frame is out of place');
        const control = readMixControl(frame.body);
        const { lockstep, status } = control;
        // The class bounds broadcasts, but not what else a frame may hold, or how often slices change.
        if (lockstep?.broadcast === undefined || this.closed) {
          this.overhead.noteControl(frame.bytes, (status?.cascade ?? lockstep?.offer) !== undefined, now);
        } else {
          this.overhead.noteBroadcast(frame.bytes, lockstep.broadcast, now);
        }
        if (!this.closed) this.obey(control, now);
      }
    });
    this.metronome.wind();
  }

  private tellChanges(): void {
    if (this.member.draining) this.retire(new Error('the cascade is draining'));
    if (this.users === this.toldUsers || this.closed) return;
    this.toldUsers = this.users;
    this.onServed();
    this.listener.onChange();
  }

  private obey({ kick, status, lockstep }: MixControl, now: number): void {
    if (kick !== undefined) return this.close(new Kicked(kick.reason));
    if (lockstep !== undefined) {
      this.silence.refresh();
      this.member.receive(lockstep, now);
    }
    if (status?.cascade) this.cascade = verifyRenewal(status.cascade, this.cascade, this.trust.current);
  }

  private meter(): void {
    const now = performance.now();
    const perSecond = Math.round((1000 * this.spent.bytes) / (now - this.spent.since));
    this.spent = { bytes: 0, since: now, perSecond };
    this.listener.onChange();
  }

  private retire(cause: Error): void {
    if (this.isRetired) return;
    this.isRetired = true;
    this.onRetired(cause);
    this.listener.onChange();
    if (this.closed) return;
    setTimeout(() => this.close(new Error('the cascade has drained')), DRAIN_IN_ROUNDS_MS).unref();
  }

  private guard(step: () => unknown): void {
    try {
      step();
    } catch (error) {
      if (![ProtocolError, VerificationError, Overspent].some((kind) => error instanceof kind)) throw error;
      this.close(asError(error));
      this.connection.socket.destroy();
    }
  }
}
