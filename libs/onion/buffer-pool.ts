import { linkBefore, MAX_MIXES } from './geometry';

export interface Loan {
  readonly bytes: Buffer;
  /** To be called once nothing reads the bytes any more, or never. */
  readonly giveBack: () => void;
}

/**
 * Lends buffers for writes. Fresh large ones cost page faults and full garbage collections, which on the data
 * path add up to more than the cipher.
 */
export class BufferPool {
  private readonly free: Buffer[] = [];

  constructor(
    private readonly bufferBytes: number,
    private readonly maxFree: number,
  ) {}

  /** The bytes are not cleared. */
  lend(bytes: number): Loan {
    // A small write that waits must not hold a large buffer.
    if (bytes <= this.bufferBytes / 4 || bytes > this.bufferBytes) {
      return { bytes: Buffer.allocUnsafe(bytes), giveBack: () => undefined };
    }
    const buffer = this.free.pop() ?? Buffer.allocUnsafeSlow(this.bufferBytes);
    const giveBack = (): void => {
      if (this.free.length < this.maxFree) this.free.push(buffer);
    };
    return { bytes: buffer.subarray(0, bytes), giveBack };
  }
}

/** The frames that are written to a user's link in one piece. */
export const PIECE_FRAMES = 64;
const KEPT_PIECES = 32;
export const piecePool = new BufferPool(PIECE_FRAMES * linkBefore(1, MAX_MIXES).frameBytes, KEPT_PIECES);
