import { Transform } from 'node:stream';
import { TokenBucket } from '#libs/timing';

const TICK_MS = 10;
/** Unused bandwidth is saved up for this long. */
const BURST_MS = 100;
const SLICE_BYTES = { least: 512, most: 16_384 };
/** A tiny chunk costs the wire and the processor as much as one of this size. */
const LEAST_CHARGE_BYTES = 64;

interface Account {
  /** The bytes that the network has had, on a scale that all networks share. */
  served: number;
  meters: number;
  readonly waiting: { readonly bytes: number; readonly pass: () => void }[];
}

/**
 * One rate for all traffic. The waiting network that has had the least goes next, and its connections take
 * turns, so that opening more of them gains nothing.
 */
export class Bandwidth {
  private readonly bucket: TokenBucket;
  private readonly sliceBytes: number;
  private readonly accounts = new Map<string, Account>();
  /** What the network served last had had. One that was idle starts here, with nothing saved up. */
  private level = 0;
  private scheduled = false;

  constructor(
    bytesPerSecond: number,
    private readonly onPassed: (bytes: number) => void,
  ) {
    const perMs = bytesPerSecond / 1000;
    const limits = { capacity: perMs * BURST_MS, growth: perMs * TICK_MS, intervalMs: TICK_MS };
    this.bucket = new TokenBucket(limits, performance.now());
    this.sliceBytes = Math.floor(Math.min(SLICE_BYTES.most, Math.max(SLICE_BYTES.least, limits.growth)));
  }

  /** A stream that passes bytes on as the network's share allows. */
  meter(network: string): Transform {
    const account = this.accounts.get(network) ?? { served: 0, meters: 0, waiting: [] };
    this.accounts.set(network, account);
    account.meters++;
    let turn: Account['waiting'][number] | undefined;
    const passOn = (chunk: Buffer, done: () => void): void => {
      const slice = chunk.subarray(0, this.sliceBytes);
      turn = {
        bytes: slice.length,
        pass() {
          meter.push(slice);
          if (slice.length === chunk.length) done();
          else if (!meter.destroyed) passOn(chunk.subarray(slice.length), done);
        },
      };
      account.served = Math.max(account.served, this.level);
      account.waiting.push(turn);
      this.schedule();
    };
    const meter = new Transform({
      transform: (chunk: Buffer, _encoding, done) => passOn(chunk, done),
      destroy: (error, done) => {
        const place = turn === undefined ? -1 : account.waiting.indexOf(turn);
        if (place >= 0) account.waiting.splice(place, 1);
        if (--account.meters === 0) this.accounts.delete(network);
        done(error);
      },
    });
    return meter;
  }

  /** One slice passes in each turn of the event loop, so that its sender can ask again before the next. */
  private schedule(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    const waitMs = this.bucket.waitFor(1, performance.now());
    if (waitMs > 0) setTimeout(() => this.serveOne(), waitMs);
    else setImmediate(() => this.serveOne());
  }

  private serveOne(): void {
    this.scheduled = false;
    let next: Account | undefined;
    for (const account of this.accounts.values()) {
      if (account.waiting.length > 0 && account.served < (next?.served ?? Infinity)) next = account;
    }
    const turn = next?.waiting.shift();
    if (next === undefined || turn === undefined) return;
    const charge = Math.max(turn.bytes, LEAST_CHARGE_BYTES);
    this.level = next.served;
    next.served += charge;
    this.bucket.charge(charge, performance.now());
    this.onPassed(turn.bytes);
    turn.pass();
    this.schedule();
  }
}
