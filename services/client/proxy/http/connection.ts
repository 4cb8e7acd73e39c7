// A program's connection. Its requests are served in turn, so pipelined ones wait in the socket.
import type { Socket } from 'node:net';
import { cutOff, splice } from '#libs/net';
import { BodyReader } from './body';
import { errorPage, Fault } from './error-page';
import { Exchange, type Request } from './exchange';
import { valueOf } from './fields';
import { requestFraming } from './framing';
import { keepsAlive, type RequestHead, requestReader } from './head';
import { bytesOf } from './lines';
import { type Asker, type OpenStream, Origins } from './origins';
import { Peer } from './peer';
import { plainTarget, type Target, tunnelTarget } from './target';
import type { TimeLimits } from './time-limits';

/** What becomes of the connection after a request. */
type Next = 'read-on' | 'close' | 'reset' | { readonly tunnelTo: Peer };

/** RFC 9110, section 9.2.2. */
const IDEMPOTENT_METHODS = ['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE'];

export class ProgramConnection {
  private readonly program: Peer<Socket>;
  private readonly origins: Origins;

  constructor(
    private readonly socket: Socket,
    open: OpenStream,
    private readonly onRequest: (head: RequestHead) => void,
    private readonly limits: TimeLimits,
  ) {
    this.program = new Peer(socket, 'program', limits);
    this.origins = new Origins(open, limits);
  }

  /** Resolves when the connection has ended, or has become a tunnel. */
  async serve(): Promise<void> {
    const { socket } = this;
    // A program that has gone looks the same as one that has only finished sending.
    const onEnd = (): void => void socket.setTimeout(this.limits.stallMs, () => cutOff(socket));
    socket.once('end', onEnd);
    let next: Next = 'read-on';
    try {
      while (next === 'read-on') next = await this.serveRequest();
      if (next === 'close') await this.program.flush();
    } catch {
      next = 'reset';
    }
    socket.off('end', onEnd);
    this.origins.close();
    if (next === 'close') this.program.close();
    else if (next === 'reset') cutOff(socket);
    else this.join(next.tunnelTo);
  }

  private async serveRequest(): Promise<Next> {
    const reader = requestReader();
    let request: Request | undefined;
    try {
      const head = await this.program.read(reader, this.limits.headMs);
      if (head === undefined) throw this.program.gone();
      this.onRequest(head);
      const framing = this.program.checked(() => requestFraming(head));
      if (head.method === 'CONNECT') return await this.connect(head);
      request = { head, body: new BodyReader('request', framing) };
      return await this.forward(request);
    } catch (error) {
      if (!(error instanceof Fault)) throw error;
      // On an idle connection, a page would pass for the answer to a request that is on its way.
      const isIdle = reader.partial === undefined && ['request-cut', 'request-stalled'].includes(error.code);
      if (isIdle) return 'close';
      // Behind a request that was not read to its end, the next cannot be found.
      const staysOpen = request !== undefined && request.body.isDone && keepsAlive(request.head);
      await this.program.write(errorPage(error.code, reader.partial, staysOpen));
      return staysOpen ? 'read-on' : 'close';
    }
  }

  private async connect(head: RequestHead): Promise<Next> {
    const address = tunnelTarget(head);
    if (address === undefined) throw new Fault('bad-address');
    const origin = await this.origins.open(address, this.askerOf(head));
    if (origin.stream.destroyed) throw origin.gone();
    this.socket.write(bytesOf(['HTTP/1.1 200 Connection established', '']));
    return { tunnelTo: origin };
  }

  private async forward(request: Request): Promise<Next> {
    const { head, body } = request;
    const target = plainTarget(head);
    if (target === undefined)
      throw new Fault(head.target.startsWith('/') ? 'not-a-web-server' : 'bad-address');
    const kept = this.origins.takeKept(target.address, this.askerOf(head));
    if (kept !== undefined) {
      const { bytesRead } = kept;
      try {
        return await this.exchange(request, target, kept);
      } catch (error) {
        // The origin may have closed the idle connection just as the request set out.
        const isLost = error instanceof Fault && ['no-answer', 'channel-lost'].includes(error.code);
        if (!isLost || kept.bytesRead > bytesRead || this.socket.destroyed) throw error;
        if (body.framing !== 0 || !IDEMPOTENT_METHODS.includes(head.method)) {
          // Only the program knows whether to repeat it, and it is told as the origin would tell it.
          if (error.code === 'no-answer') return 'close';
          throw error;
        }
      }
    }
    return this.exchange(request, target, await this.origins.open(target.address, this.askerOf(head)));
  }

  private async exchange(request: Request, target: Target, origin: Peer): Promise<Next> {
    const exchange = new Exchange(request, this.program, origin, this.limits);
    const abandon = (): void => {
      if (exchange.answer !== 'whole') origin.stream.destroy();
    };
    this.socket.once('close', abandon);
    try {
      if (this.socket.destroyed) throw this.program.gone();
      const outcome = await exchange.run(target);
      if (outcome === 'tunnel') return { tunnelTo: origin };
      if (outcome.keepsOrigin) this.origins.keep(target.address, this.askerOf(request.head), origin);
      else origin.close();
      return outcome.keepsProgram ? 'read-on' : 'close';
    } catch (error) {
      origin.stream.destroy();
      if (exchange.answer === 'awaited') throw error;
      // A reset is the only way left to say that the body is not whole.
      return 'reset';
    } finally {
      this.socket.off('close', abandon);
    }
  }

  private askerOf({ method, fields }: RequestHead): Asker {
    const credentials = fields
      .filter(({ name }) => name.toLowerCase() === 'proxy-authorization')
      .map(valueOf);
    return {
      identity: JSON.stringify([this.socket.remoteAddress, credentials]),
      showsRefusal: method !== 'CONNECT',
    };
  }

  private join(origin: Peer): void {
    splice(this.program.release(), origin.release());
    // `splice` waits for an end, which may have come with the 101.
    if (origin.stream.readableEnded) this.socket.setTimeout(this.limits.stallMs).end();
  }
}
