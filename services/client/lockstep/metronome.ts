import type { MemberMessage } from '#gen/mixcascade/lockstep/v1/lockstep';
import type { Member } from './member';

/** A request is put together this long before it is written. Timers are good to a millisecond. */
const LEAD_MS = 2.5;
const NEVER_WOKEN = new Int32Array(new SharedArrayBuffer(4));

export interface Wire {
  encode(message: MemberMessage): Buffer;
  write(frame: Buffer): void;
  onStepped(): void;
}

/**
 * Takes a member's steps on time. A busy process's timers fire differently from an idle one's, which the
 * first mix could see, so the thread sleeps through the last moments before each write.
 */
export class Metronome {
  private timer: NodeJS.Timeout | undefined;
  private writeAt: number | undefined;
  private stopped = false;

  constructor(
    private readonly member: Pick<Member, 'dueAt' | 'prepare'>,
    private readonly wire: Wire,
  ) {}

  /** To be called when the next step's time may have changed. */
  wind(): void {
    const { dueAt } = this.member;
    if (this.stopped || dueAt === this.writeAt) return;
    clearTimeout(this.timer);
    this.writeAt = dueAt;
    if (dueAt === undefined) return;
    const waitMs = Math.max(0, dueAt - LEAD_MS - performance.now());
    const writeAt = Math.max(dueAt, performance.now() + LEAD_MS);
    this.timer = setTimeout(() => this.step(writeAt), waitMs);
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }

  private step(writeAt: number): void {
    const step = this.member.prepare();
    if (step.message !== undefined) {
      const frame = this.wire.encode(step.message);
      Atomics.wait(NEVER_WOKEN, 0, 0, Math.max(0, writeAt - performance.now()));
      this.wire.write(frame);
    }
    step.finish(Math.max(writeAt, performance.now()));
    this.wire.onStepped();
    this.writeAt = undefined;
    this.wind();
  }
}
