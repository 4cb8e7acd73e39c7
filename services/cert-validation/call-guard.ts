// grpc-js bounds one message, but neither the time that a call takes to arrive nor the sum of all that are
// arriving. What a connection has read since its oldest open call began is a bound on what it holds.
import type { Socket } from 'node:net';
import {
  ServerInterceptingCall,
  type ServerInterceptingCallInterface,
  type ServerInterceptor,
  status,
} from '@grpc/grpc-js';
import { MAX_INPUT_BYTES } from '../../libs/pki/limits';

const MAX_HELD_BYTES = 8 * MAX_INPUT_BYTES;
const MAX_OPEN_CALLS = 10_000;
const SWEEP_MS = 100;

interface OpenCall {
  readonly socket: Socket;
  readonly startedAt: number;
  readonly bytesBefore: number;
  refused: boolean;
}

export class CallGuard {
  private readonly sockets = new Map<string, Socket>();
  /** Oldest first. */
  private readonly calls = new Map<ServerInterceptingCallInterface, OpenCall>();
  private sweeper: NodeJS.Timeout | undefined;

  constructor(private readonly timeoutMs: number) {}

  watch(socket: Socket): void {
    const key = keyOf(socket);
    this.sockets.set(key, socket);
    socket.once('close', () => this.sockets.get(key) === socket && this.sockets.delete(key));
  }

  readonly interceptor: ServerInterceptor = (method, call) => {
    const socket = this.sockets.get(keyOf(call.getConnectionInfo()));
    const forget = (): void => void this.calls.delete(call);
    if (socket !== undefined) {
      this.calls.set(call, {
        socket,
        startedAt: performance.now(),
        bytesBefore: socket.bytesRead,
        refused: false,
      });
      this.sweeper ??= setInterval(() => this.sweep(), SWEEP_MS).unref();
    }
    return new ServerInterceptingCall(call, {
      start: (next) =>
        next({
          onReceiveHalfClose(proceed) {
            // A watcher of the service's health may stay for as long as it likes.
            if (method.responseStream && !method.requestStream) forget();
            proceed();
          },
          // grpc-js reports every end of a call this way.
          onCancel: forget,
        }),
    });
  };

  private sweep(): void {
    const held = new Map<Socket, { bytes: number; calls: number }>();
    for (const [call, open] of this.calls) {
      const { socket, startedAt, bytesBefore } = open;
      const age = performance.now() - startedAt;
      // A peer that does not read cannot be told either.
      if (age > 2 * this.timeoutMs) socket.destroy();
      if (socket.destroyed) {
        this.calls.delete(call);
        continue;
      }
      if (age > this.timeoutMs && !open.refused) {
        open.refused = true;
        call.sendStatus({
          code: status.DEADLINE_EXCEEDED,
          details: 'the call took longer than --request-timeout',
        });
      }
      const load = held.get(socket) ?? { bytes: socket.bytesRead - bytesBefore, calls: 0 };
      load.calls++;
      held.set(socket, load);
    }
    shed(held, ({ bytes }) => bytes, MAX_HELD_BYTES);
    shed(held, ({ calls }) => calls, MAX_OPEN_CALLS);
    if (this.calls.size > 0) return;
    clearInterval(this.sweeper);
    this.sweeper = undefined;
  }
}

/** Cuts off the heaviest connections until the rest are within the limit. */
function shed<Load>(held: ReadonlyMap<Socket, Load>, weigh: (load: Load) => number, limit: number): void {
  let total = 0;
  for (const [socket, load] of [...held].sort(([, a], [, b]) => weigh(a) - weigh(b))) {
    total += weigh(load);
    if (total > limit) socket.destroy();
  }
}

function keyOf(peer: { remoteAddress?: string; remotePort?: number; localAddress?: string }): string {
  return [peer.remoteAddress, peer.remotePort, peer.localAddress].join();
}
