import { join } from 'node:path';
import Piscina from 'piscina';
import type { Identity } from '#libs/pki/formats';
import type { HandshakeResult, HandshakeTask } from './worker';

/** About two seconds of one thread's work. A client would give up on a longer queue anyway. */
const MAX_PENDING_PER_THREAD = 2048;

/** Answers handshakes on worker threads, so that a burst of them does not hold up flowing cells. */
export class HandshakePool {
  readonly keyFingerprint: Buffer;
  private readonly workers: Piscina<HandshakeTask, HandshakeResult>;
  private pending = 0;

  constructor(
    { privateKey, certificates }: Identity,
    private readonly position: number,
    private readonly threads: number,
    onError: (error: unknown) => void,
  ) {
    this.keyFingerprint = certificates[0].keyFingerprint;
    this.workers = new Piscina({
      filename: join(__dirname, 'worker.js'),
      workerData: privateKey,
      minThreads: threads,
      maxThreads: threads,
      // A worker then finds its next task waiting, and need not wait for a busy main thread to hand it one.
      concurrentTasksPerWorker: 16,
      atomics: 'disabled',
      recordTiming: false,
    });
    this.workers.on('error', onError);
  }

  /** Undefined if too many are waiting. */
  answer(cascadeId: string, hello: Buffer): Promise<HandshakeResult> | undefined {
    if (this.pending >= this.threads * MAX_PENDING_PER_THREAD) return undefined;
    this.pending++;
    // A view would be sent with all of the buffer behind it.
    const [id, keyFingerprint] = [
      new Uint8Array(Buffer.from(cascadeId, 'hex')),
      new Uint8Array(this.keyFingerprint),
    ];
    const place = { cascadeId: id, position: this.position, keyFingerprint };
    return this.workers.run({ place, hello: new Uint8Array(hello) }).finally(() => this.pending--);
  }

  close(): Promise<void> {
    return this.workers.destroy();
  }
}
