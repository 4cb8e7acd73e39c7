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
