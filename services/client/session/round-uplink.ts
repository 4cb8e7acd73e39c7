import type { Writable } from 'node:stream';
import type { LinkGeometry, RecordKind, Rounds } from '#libs/onion';
import { beginRecordFrame, FairQueue, keepAliveFrame, nextBeat } from '#libs/onion';
import type { Uplink } from './uplink';

/** A round is put together this long before it is written, so that how long that took does not show. */
const LEAD_MS = 3;
/** More than one step of a handshake takes on a slow machine. */
const QUIET_MS = 8;
/** A mix cannot make the client fall silent for longer with one message. */
const MAX_PAUSE_MS = 60_000;

export interface CoverSource {
  sendCover(requestCells: number): void;
  sendFilling(cells: number): void;
}

/** Writes the same number of frames in every round: cover, what waits, streams' data, and then filling. */
export class RoundUplink implements Uplink {
  readonly turns = new FairQueue(
    () => (this.filling ? this.rounds.requestCells - this.frames.length : 0),
    Infinity,
  );
  private frames: Buffer[] = [];
  /** How many of the first frames are cover that its round had no room for. */
  private lateCover = 0;
  private readonly waitingForQuiet: (() => void)[] = [];
  private filling = false;
  private roundsToSkip = 0;
  private writeAt = 0;
  private timer: NodeJS.Timeout | undefined;
  private quieting: NodeJS.Immediate | undefined;

  constructor(
    private readonly socket: Writable,
    private readonly geometry: LinkGeometry,
    private readonly rounds: Rounds,
    private readonly cover: CoverSource,
  ) {
    this.awaitRound();
  }

  get unsentFrames(): number {
    return this.frames.length;
  }

  begin(kind: RecordKind, id: number): Buffer {
    const frame = Buffer.allocUnsafe(this.geometry.frameBytes);
    this.frames.push(frame);
    return beginRecordFrame(frame, 0, this.geometry, kind, id);
  }

  quiet(): Promise<void> {
    return new Promise((resolve) => {
      this.waitingForQuiet.push(resolve);
      this.offerQuiet();
    });
  }

  pause(rounds: number): void {
    this.roundsToSkip = Math.min(rounds, MAX_PAUSE_MS / this.rounds.roundMs);
  }

  /** What has not had its round is dropped: sending it now would show how much there was. */
  close(): void {
    clearTimeout(this.timer);
    this.writeAt = Infinity;
    this.offerQuiet();
  }

  private awaitRound(): void {
    const now = performance.now();
    // A timer may fire a little early, and must not find the same beat again.
    this.writeAt = nextBeat(Math.max(now + LEAD_MS, this.writeAt + 1), this.rounds.roundMs);
    this.timer = setTimeout(() => this.prepare(), Math.max(0, this.writeAt - LEAD_MS - now));
  }

  private prepare(): void {
    let round: Buffer | undefined;
    this.timer = setTimeout(() => {
      if (round !== undefined) this.socket.write(round);
      this.awaitRound();
      this.offerQuiet(true);
    }, this.writeAt - performance.now());
    if (this.roundsToSkip > 0) this.roundsToSkip--;
    else if (this.socket.writableLength === 0) round = this.fillRound();
  }

  private fillRound(): Buffer {
    const { requestCells } = this.rounds;
    // Only unused channels send cover, and nothing else of theirs waits, so each channel keeps its order.
    const waiting = this.frames.splice(this.lateCover);
    this.cover.sendCover(requestCells);
    this.lateCover = Math.max(0, this.frames.length - requestCells);
    this.frames = this.frames.concat(waiting);
    this.filling = true;
    this.turns.serve();
    this.filling = false;
    if (this.frames.length < requestCells) this.cover.sendFilling(requestCells - this.frames.length);
    while (this.frames.length < requestCells) this.frames.push(keepAliveFrame(this.geometry.frameBytes));
    return Buffer.concat(this.frames.splice(0, requestCells));
  }

  /** Lets one piece of work go at a time, so that the clock is read again before the next. */
  private offerQuiet(roundBegins = false): void {
    if (this.waitingForQuiet.length === 0) return;
    this.quieting ??= setImmediate(() => {
      this.quieting = undefined;
      if (!roundBegins && this.writeAt - LEAD_MS - performance.now() < QUIET_MS) return;
      this.waitingForQuiet.shift()?.();
      this.offerQuiet();
    });
  }
}
