// One side of the relay. It keeps no queue, so the stream's own buffers bound what is held.
import type { Duplex } from 'node:stream';
import { CascadeError, failureOf } from '#services/client/errors';
import { type Cause, Fault } from './error-page';
import { Malformed, TooLarge } from './lines';
import type { TimeLimits } from './time-limits';

interface Reader<Value> {
  take(bytes: Buffer): { value?: Value; rest: Buffer };
}

const CAUSES = {
  program: {
    malformed: 'bad-request',
    tooLarge: 'request-too-large',
    gone: 'request-cut',
    stalled: 'request-stalled',
  },
  origin: {
    malformed: 'bad-answer',
    tooLarge: 'answer-too-large',
    gone: 'no-answer',
    stalled: 'origin-stalled',
  },
} as const satisfies Record<string, Record<string, Cause>>;

const EVENTS = ['readable', 'end', 'close'];

/** Whatever goes wrong is thrown as a `Fault` that names this side, or the cascade. */
export class Peer<Stream extends Duplex = Duplex> {
  bytesRead = 0;
  private unfinishedWrites = 0;
  private isReleased = false;
  /** At most a reader and a writer. */
  private readonly waiting = new Set<() => void>();
  private readonly wake = (): void => this.waiting.forEach((resume) => resume());

  constructor(
    readonly stream: Stream,
    private readonly side: keyof typeof CAUSES,
    private readonly limits: TimeLimits,
  ) {
    stream.on('error', () => undefined);
    for (const event of EVENTS) stream.on(event, this.wake);
  }

  /** Feeds `reader` until it gives a value, and leaves the rest in the stream. A clean end gives nothing. */
  async read<Value>(reader: Reader<Value>, limitMs: number): Promise<Value | undefined> {
    const deadline = performance.now() + limitMs;
    while (!this.isReleased) {
      const bytes: unknown = this.stream.read();
      if (Buffer.isBuffer(bytes)) {
        this.bytesRead += bytes.length;
        const { value, rest } = this.checked(() => reader.take(bytes));
        if (rest.length > 0) this.stream.unshift(rest);
        if (value !== undefined) return value;
      } else if (this.stream.readableEnded) return undefined;
      else await this.change(deadline);
    }
    throw this.gone();
  }

  /** Waits only if the stream is full. */
  async write(bytes: Buffer): Promise<void> {
    if (!this.stream.writable) throw this.gone();
    this.unfinishedWrites++;
    const hasRoom = this.stream.write(bytes, () => {
      this.unfinishedWrites--;
      this.wake();
    });
    if (!hasRoom) await this.flush();
  }

  async flush(): Promise<void> {
    const deadline = performance.now() + this.limits.stallMs;
    while (this.unfinishedWrites > 0) await this.change(deadline);
  }

  /** Runs a check of what this side has sent. */
  checked<Value>(check: () => Value): Value {
    try {
      return check();
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      throw new Fault(CAUSES[this.side][error instanceof TooLarge ? 'tooLarge' : 'malformed']);
    }
  }

  gone(): Fault {
    const { errored } = this.stream;
    return new Fault(errored instanceof CascadeError ? failureOf(errored) : CAUSES[this.side].gone);
  }

  /** Gives up the stream, with all that has not been read. */
  release(): Stream {
    this.isReleased = true;
    for (const event of EVENTS) this.stream.off(event, this.wake);
    this.wake();
    return this.stream;
  }

  /** Ends the stream cleanly, and throws away what still comes. */
  close(): void {
    const stream = this.release();
    if (stream.destroyed) return;
    const timer = setTimeout(() => stream.destroy(), this.limits.lingerMs).unref();
    stream.once('close', () => clearTimeout(timer));
    stream.on('data', () => undefined).resume();
    stream.end();
  }

  private change(deadline: number): Promise<void> {
    if (this.stream.destroyed || this.isReleased) return Promise.reject(this.gone());
    return new Promise((resolve, reject) => {
      const timer = setTimeout(
        () => {
          this.waiting.delete(resume);
          reject(new Fault(CAUSES[this.side].stalled));
        },
        Math.max(0, deadline - performance.now()),
      );
      const resume = (): void => {
        this.waiting.delete(resume);
        clearTimeout(timer);
        resolve();
      };
      this.waiting.add(resume);
    });
  }
}
