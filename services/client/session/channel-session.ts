import type { MixControl } from '#gen/mixcascade/entry/v1/entry';
import { VerificationError, type VerifiedCascade } from '#libs/descriptor';
import { asError } from '#libs/input';
import type { Address } from '#libs/net';
import type { ChannelStream, Rounds } from '#libs/onion';
import {
  linkBefore,
  mixingDelayOf,
  ProtocolError,
  ReceiveWindow,
  secureRandom,
  systemKeySource,
} from '#libs/onion';
import type { TrustStore } from '#libs/pki/trust';
import { withTimeout } from '#libs/timing';
import { CascadeError, Kicked, Overspent } from '../errors';
import type { Channel } from './channel';
import { ChannelTable } from './channel-table';
import { Connection } from './connection';
import { type LoggedIn, readMixControl, verifyRenewal } from './login';
import { Overhead } from './overhead';
import { RoundUplink } from './round-uplink';
import {
  CLOSE_LINGER_MS,
  DRAIN_IN_ROUNDS_MS,
  type OpenOptions,
  type Session,
  type SessionListener,
} from './session';
import { Sharing } from './sharing';
import { sparePolicyFor, Spares } from './spares';
import { EagerUplink, type Uplink } from './uplink';

const KEEP_ALIVE_MS = { min: 100, max: 300_000 };
/** Beyond two keep-alives, how long the first mix may be silent before it counts as gone. */
const SILENCE_MARGIN_MS = 2000;
const SPARE_TIMEOUT_MS = 30_000;
/** Spares come and go whether or not the first mix takes their frames, which must not pile up for ever. */
const MAX_UNSENT_FRAMES = 32_768;

/** 256 kB in all, which most objects of a page fit into. Under rounds the first window lasts long enough. */
const HEAD_START_CELLS = 112;

/** One logged-in connection to a first mix, with its channels. */
export class ChannelSession implements Session {
  cascade: VerifiedCascade;
  users: number;
  isRetired = false;
  readonly retired: Promise<Error>;
  private onRetired: (cause: Error) => void = () => undefined;
  readonly rounds: Rounds | undefined;
  private readonly uplink: Uplink;
  private readonly table: ChannelTable;
  private readonly spares: Spares<Channel>;
  private readonly sharing: Sharing;
  private readonly silence: NodeJS.Timeout;
  private closed = false;

  constructor(
    private readonly connection: LoggedIn,
    private readonly trust: { readonly current: TrustStore },
    private readonly minUsers: number,
    private readonly overhead: Overhead,
    private readonly listener: SessionListener,
  ) {
    const { socket, welcome, cascade } = connection;
    if (welcome.maxChannels === 0 || welcome.channelsPerSecond === 0) {
      throw new ProtocolError('the first mix allows no channels');
    }
    this.retired = new Promise((resolve) => (this.onRetired = resolve));
    this.cascade = cascade;
    this.users = welcome.users;
    this.rounds = cascade.rounds;
    const geometry = linkBefore(1, cascade.mixes.length);
    const keepAliveMs = Math.min(KEEP_ALIVE_MS.max, Math.max(KEEP_ALIVE_MS.min, welcome.keepAliveMs));
    this.uplink = this.rounds
      ? new RoundUplink(socket, geometry, this.rounds, {
          sendCover: (cells) => this.table.sendCover(cells),
          sendFilling: (cells) => this.table.sendFilling(cells),
        })
      : new EagerUplink(socket, geometry, keepAliveMs);
    this.table = new ChannelTable(this.uplink, welcome, (channel) => this.onChannelEnd(channel));
    this.sharing = new Sharing({
      budget: this.table.growth,
      hasRoom: () => !this.isRetired && this.table.hasRoom,
    });
    const build = (): Promise<Channel> | undefined =>
      this.table.hasRoom ? withTimeout(SPARE_TIMEOUT_MS, (signal) => this.build(signal)) : undefined;
    this.spares = new Spares(
      { build, users: () => this.users, minUsers, random: secureRandom },
      sparePolicyFor(this.rounds),
    );
    const onSilence = (): void => this.close(new Error('the first mix has gone silent'));
    this.silence = setTimeout(onSilence, 2 * keepAliveMs + SILENCE_MARGIN_MS);
  }

  start(): void {
    const { socket, inbox } = this.connection;
    const onClose = (): void => this.close(new Error('the connection to the first mix has ended'));
    socket.on('data', (chunk: Buffer) => {
      if (!this.closed) this.silence.refresh();
      inbox.push(chunk);
      this.readFrames();
    });
    socket.once('close', onClose).resume();
    this.readFrames();
    if (socket.destroyed) onClose();
  }

  /**
   * Builds a first channel, which shows that every mix answers. Otherwise the session ends. Its time of birth
   * names this login, so it carries no connection. Under rounds it carries the cover until there are spares.
   */
  async prove(signal: AbortSignal): Promise<void> {
    try {
      const channel = await this.build(signal);
      if (this.rounds === undefined) channel.end();
      else this.spares.keepUnused(channel);
    } catch (error) {
      this.close(asError(error));
      throw await this.retired;
    }
  }

  async open(target: Address, { shareKey, early }: OpenOptions): Promise<ChannelStream | undefined> {
    if (this.users < this.minUsers) throw new CascadeError('too-few-users');
    const { mixes } = this.cascade;
    const mayShare =
      shareKey !== undefined && this.rounds === undefined && mixes.at(-1)?.statement.sharesChannels === true;
    const connection = new Connection(target, {
      turns: this.uplink.turns,
      window: new ReceiveWindow(
        this.table.growth,
        () => performance.now(),
        mixingDelayOf(mixes[0].statement.strategy),
      ),
      headStart: this.rounds === undefined ? HEAD_START_CELLS : 0,
      mayShare,
    });
    const { stream } = connection;
    const obtain = (): Promise<Channel> => this.obtainChannel(connection.givenUp);
    const carryAlone = async (): Promise<void> => {
      const channel = await obtain();
      if (stream.destroyed) channel.end();
      else if (channel.isBuilt) channel.carry(connection);
      else throw channel.end();
    };
    try {
      const key = JSON.stringify([target.host, target.port, shareKey]);
      await (mayShare ? this.sharing.carry(key, connection, obtain, carryAlone) : carryAlone());
    } catch (error) {
      stream.destroy();
      if (this.isRetired) return undefined;
      throw error;
    }
    if (early !== true) await connection.opened;
    return stream;
  }

  recheck(): void {
    this.guard(() => verifyRenewal(this.cascade.signed, this.cascade, this.trust.current));
  }

  close(cause: Error): void {
    if (this.closed) return;
    this.closed = true;
    clearTimeout(this.silence);
    this.table.forgetAll(cause);
    this.retire(cause);
    this.uplink.close();
    const { socket } = this.connection;
    setTimeout(() => socket.destroy(), CLOSE_LINGER_MS).unref();
    socket.end();
    this.listener.onClosed();
  }

  private async obtainChannel(signal: AbortSignal): Promise<Channel> {
    const channel = this.spares.take() ?? (await this.build(signal));
    if (this.isRetired) throw channel.end(new CascadeError('no-cascade'));
    if (this.users < this.minUsers) throw channel.end(new CascadeError('too-few-users'));
    return channel;
  }

  private async build(signal: AbortSignal): Promise<Channel> {
    const channel = await this.table.create(signal);
    await channel.until(signal, () => channel.build(this.cascade, systemKeySource));
    return channel;
  }

  /** It goes on once the session has closed, since what comes then costs the user just as much. */
  private readFrames(): void {
    const { inbox } = this.connection;
    const now = performance.now();
    this.guard(() => {
      for (let frame; (frame = inbox.next());) {
        if (frame.type === 'record') {
          if (!this.table.receive(frame.record)) this.overhead.noteStrayCell(now);
        } else if (frame.type === 'control') {
          const control = readMixControl(frame.body);
          this.overhead.noteControl(frame.bytes, control.status?.cascade !== undefined, now);
          if (!this.closed) this.obey(control);
        } else {
          this.overhead.notePadding(frame.bytes, now);
        }
      }
    });
  }

  private obey({ kick, status, pause }: MixControl): void {
    if (kick !== undefined) return this.close(new Kicked(kick.reason));
    if (pause !== undefined) this.uplink.pause?.(pause.rounds);
    if (status === undefined) return;
    if (status.cascade !== undefined)
      this.cascade = verifyRenewal(status.cascade, this.cascade, this.trust.current);
    this.users = status.users;
    if (this.users < this.minUsers) this.table.endUsed(new CascadeError('too-few-users'));
    this.listener.onChange();
    if (status.draining) this.retire(new Error('the cascade is draining'));
  }

  private retire(cause: Error): void {
    if (this.isRetired) return;
    this.isRetired = true;
    this.table.refuseNew(new CascadeError('no-cascade', cause));
    this.spares.stop();
    this.onRetired(cause);
    this.listener.onChange();
    if (this.rounds === undefined) this.closeIfDrained();
    else if (!this.closed) this.closeAfter(DRAIN_IN_ROUNDS_MS);
  }

  private onChannelEnd({ allowance }: Channel): void {
    this.overhead.expectCrossing(allowance.due);
    if (this.uplink.unsentFrames > MAX_UNSENT_FRAMES) this.close(new Error('the first mix takes nothing'));
    else this.closeIfDrained();
  }

  private closeIfDrained(): void {
    if (this.isRetired && !this.closed && this.rounds === undefined && this.table.size === 0)
      this.closeAfter(0);
  }

  private closeAfter(delayMs: number): void {
    setTimeout(() => this.close(new Error('the cascade has drained')), delayMs).unref();
  }

  private guard(step: () => unknown): void {
    try {
      step();
    } catch (error) {
      if (!(
        error instanceof ProtocolError ||
        error instanceof VerificationError ||
        error instanceof Overspent
      ))
        throw error;
      this.close(asError(error));
      this.connection.socket.destroy();
    }
  }
}
