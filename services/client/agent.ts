import http from 'node:http';
import https from 'node:https';
import { isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import { connect, type ConnectionOptions } from 'node:tls';
import type { CascadeStream } from './session/session';

type Open = (host: string, port: number) => Promise<CascadeStream>;
type Created = (error: Error | null, stream?: Duplex) => void;
/** Every agent has it, though Node's types leave it out. */
type AddRequest = (request: http.ClientRequest, ...rest: unknown[]) => void;

const CHECKS_PER_TIMEOUT = 4;

export function createHttpAgent(open: Open, options?: http.AgentOptions): http.Agent {
  return through(new http.Agent(options), open, withSocketMethods);
}

/**
 * TLS runs from here to the destination. Sessions are not resumed, since that would tie connections together.
 */
export function createHttpsAgent(open: Open, options?: https.AgentOptions): https.Agent {
  return through(new https.Agent(options), open, (socket, target) => {
    const servername = target.servername ?? (isIP(target.host ?? '') === 0 ? target.host : undefined);
    return connect({ ...target, servername, socket });
  });
}

function through<Agent extends http.Agent>(
  agent: Agent,
  open: Open,
  wrap: (stream: CascadeStream, target: ConnectionOptions) => Duplex,
): Agent {
  const createConnection = (target: ConnectionOptions, created: Created): undefined => {
    open(target.host ?? '', Number(target.port))
      .then((stream) => {
        if (stream.errored !== null) throw stream.errored;
        try {
          return wrap(stream, target);
        } catch (error) {
          stream.destroy();
          throw error;
        }
      })
      .then((stream) => created(null, stream), created);
  };
  const queue = (agent as Agent & { addRequest: AddRequest }).addRequest.bind(agent);
  const addRequest: AddRequest = (request, ...rest) => {
    ignoreErrorsAfterAnswer(request);
    queue(request, ...rest);
  };
  Object.assign(agent, { createConnection, addRequest });
  return agent;
}

/** Node still passes on the stream's errors once the answer is whole, as when the client is then closed. */
function ignoreErrorsAfterAnswer(request: http.ClientRequest): void {
  request.prependOnceListener('response', (response) => {
    response.once('end', () => request.on('error', () => undefined));
    // Node discards an answer that nobody listens for, and this listener must not count.
    if (request.listenerCount('response') === 0) response.resume();
  });
}

/** What Node's HTTP client expects of a socket beyond a stream. Only the time-out means anything here. */
function withSocketMethods(stream: CascadeStream): Duplex {
  let timer: NodeJS.Timeout | undefined;
  const same = (): Duplex => stream;
  const setTimeout = (timeoutMs: number, onTimeout?: () => void): Duplex => {
    clearInterval(timer);
    if (onTimeout !== undefined) stream.once('timeout', onTimeout);
    let seen = stream.progress;
    let quietChecks = 0;
    const check = (): void => {
      quietChecks = stream.progress === seen ? quietChecks + 1 : 0;
      seen = stream.progress;
      if (quietChecks === CHECKS_PER_TIMEOUT) stream.emit('timeout');
    };
    if (timeoutMs > 0 && !stream.destroyed)
      timer = setInterval(check, timeoutMs / CHECKS_PER_TIMEOUT).unref();
    return stream;
  };
  stream.once('close', () => clearInterval(timer));
  return Object.assign(stream, { setTimeout, setNoDelay: same, setKeepAlive: same, ref: same, unref: same });
}
