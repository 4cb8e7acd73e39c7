// grpc-js bounds one message, but neither the time that a call takes, nor the sum of all that are arriving,
// nor the answers that a peer leaves unread. What a connection has read since its oldest open call began is a
// bound on the requests that it holds, and the number of open calls on the answers.
import type { ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import type { ServerInterceptingCallInterface, ServerInterceptor } from '@grpc/grpc-js';
import { ServerInterceptingCall, status } from '@grpc/grpc-js';

const SWEEP_MS = 100;
/** How long a peer has to take the last bytes and close its side, once ours has ended. */
const LINGER_MS = 5000;

export interface CallLimits {
  /** A call is refused after this time, and its connection is cut if it is still open after twice as long. */
  readonly timeoutMs: number;
  /** What the caller is then told. */
  readonly tooSlow: string;
  /** These two are for all connections together. */
  readonly maxHeldBytes: number;
  readonly maxOpenCalls: number;
}

/** What a server's first interceptor is given. grpc-js keeps the two fields private; the tests pin them. */
interface WireCall extends ServerInterceptingCallInterface {
  readonly stream: ServerHttp2Stream;
  readonly incomingEncoding: string;
}

interface OpenCall {
  readonly socket: Socket;
  readonly startedAt: number;
  readonly bytesBefore: number;
  mayRefuse: boolean;
}

export class CallGuard {
  private readonly sockets = new Map<string, Socket>();
  /** Oldest first. */
  private readonly calls = new Map<WireCall, OpenCall>();
  private sweeper: NodeJS.Timeout | undefined;

  constructor(private readonly limits: CallLimits) {}

  /** Takes each connection before gRPC does. */
  watch(socket: Socket): void {
    const key = keyOf(socket);
    this.sockets.set(key, socket);
    socket.once('close', () => this.sockets.get(key) === socket && this.sockets.delete(key));
    // When a session is over, Node only ends the socket, and waits for the peer for ever.
    socket.once('finish', () => setTimeout(() => socket.destroy(), LINGER_MS).unref());
  }

  readonly interceptor: ServerInterceptor = (method, first) => {
    const call = first as WireCall;
    const socket = this.sockets.get(keyOf(call.getConnectionInfo()));
    const forget = (): void => void this.calls.delete(call);
    // A watcher may stay for as long as it likes, so it counts only while a message waits for it.
    let isWatcher = false;
    let hasArrived = false;
    this.open(call, socket, { mayRefuse: true });
    call.stream.once('close', forget);
    return new PacedCall(
      call,
      (isSending) => {
        if (isWatcher && isSending) this.open(call, socket, { mayRefuse: false });
        else if (isWatcher) forget();
      },
      {
        start: (next) =>
          next({
            onReceiveMetadata(metadata, proceed) {
              // A few bytes would unpack to a whole message, and what was read would bound nothing.
              if (call.incomingEncoding === 'identity') return proceed(metadata);
              call.sendStatus({ code: status.UNIMPLEMENTED, details: 'a request must not be compressed' });
            },
            onReceiveHalfClose(proceed) {
              hasArrived = true;
              isWatcher = method.responseStream && !method.requestStream;
              if (isWatcher) forget();
              proceed();
            },
            // This is every end of a call. grpc-js would keep half a request until the peer ends its side.
            onCancel() {
              if (!hasArrived) setImmediate(() => call.stream.close());
            },
          }),
      },
    );
  };

  private open(call: WireCall, socket: Socket | undefined, { mayRefuse }: { mayRefuse: boolean }): void {
    if (socket === undefined || call.stream.destroyed) return;
    this.calls.set(call, { socket, startedAt: performance.now(), bytesBefore: socket.bytesRead, mayRefuse });
    this.sweeper ??= setInterval(() => this.sweep(), SWEEP_MS).unref();
  }

  private sweep(): void {
    const { timeoutMs, tooSlow, maxHeldBytes, maxOpenCalls } = this.limits;
    const held = new Map<Socket, { bytes: number; calls: number }>();
    for (const [call, open] of this.calls) {
      const { socket, startedAt, bytesBefore } = open;
      const age = performance.now() - startedAt;
      // A peer that does not read cannot be told either.
      if (age > 2 * timeoutMs) socket.destroy();
      if (socket.destroyed) {
        this.calls.delete(call);
        continue;
      }
      if (age > timeoutMs && open.mayRefuse) {
        open.mayRefuse = false;
        call.sendStatus({ code: status.DEADLINE_EXCEEDED, details: tooSlow });
      }
      const load = held.get(socket) ?? { bytes: socket.bytesRead - bytesBefore, calls: 0 };
      // One change that is on its way to every watcher is no overload.
      if (age > SWEEP_MS) load.calls++;
      held.set(socket, load);
    }
    shed(held, ({ bytes }) => bytes, maxHeldBytes);
    shed(held, ({ calls }) => calls, maxOpenCalls);
    if (this.calls.size > 0) return;
    clearInterval(this.sweeper);
    this.sweeper = undefined;
  }
}

/** Reads no request while an answer waits. Reflection would queue answers without end for a deaf peer. */
class PacedCall extends ServerInterceptingCall {
  private isSending = false;
  private wantsRead = false;

  constructor(
    call: WireCall,
    private readonly onSending: (isSending: boolean) => void,
    responder: ConstructorParameters<typeof ServerInterceptingCall>[1],
  ) {
    super(call, responder);
  }

  override sendMessage(message: unknown, callback: () => void): void {
    this.onSending((this.isSending = true));
    super.sendMessage(message, () => {
      this.onSending((this.isSending = false));
      callback();
      if (this.wantsRead) this.startRead();
    });
  }

  override startRead(): void {
    this.wantsRead = this.isSending;
    if (!this.isSending) super.startRead();
  }
}

/** Cuts off the heaviest connections until the rest are within the limit. */
function shed<Load>(held: ReadonlyMap<Socket, Load>, weigh: (load: Load) => number, limit: number): void {
  let total = 0;
  for (const [socket, load] of [...held].sort(([, a], [, b]) => weigh(a) - weigh(b))) {
    total += weigh(load);
    if (total > limit && weigh(load) > 0) socket.destroy();
  }
}

function keyOf(peer: { remoteAddress?: string; remotePort?: number; localAddress?: string }): string {
  return [peer.remoteAddress, peer.remotePort, peer.localAddress].join();
}
