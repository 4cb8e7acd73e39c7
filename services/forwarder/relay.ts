import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { pipeline, Readable } from 'node:stream';
import { Counter, type Registry } from 'prom-client';
import { CascadeList } from '#gen/mixcascade/forwarding/v1/forwarder';
import { bodyStream, CASCADES_PATH, MAX_CASCADE_LIST_BYTES, STATUS } from '#libs/forwarding';
import { FairLimiter, networkOf } from '#libs/listener';
import { addGauge } from '#libs/telemetry';
import { Bandwidth } from './bandwidth';
import type { KnownCascade } from './first-mix';

/** A client sends keep-alives far more often. */
const SILENCE_TIMEOUT_MS = 300_000;

export interface RelayOptions {
  readonly bytesPerSecond: number;
  readonly maxConnections: number;
  readonly cascades: () => readonly KnownCascade[];
  readonly dialFirstMix: (cascade: KnownCascade, signal: AbortSignal) => Promise<Socket | undefined>;
  readonly metrics: Registry;
}

type Refusal = Exclude<keyof typeof STATUS, 'ok'>;

/** Serves those who have proved the secret: the list of cascades, or a way to one first mix. */
export class Relay {
  private readonly users: FairLimiter;
  private readonly bandwidth: Bandwidth;
  private readonly refusals: Counter<'cause'>;

  constructor(private readonly options: RelayOptions) {
    const registers = [options.metrics];
    const users = (this.users = new FairLimiter(options.maxConnections));
    const bytes = new Counter({
      name: 'mixcascade_forwarder_bytes_total',
      help: 'Bytes passed on',
      registers,
    });
    this.bandwidth = new Bandwidth(options.bytesPerSecond, (count) => bytes.inc(count));
    this.refusals = new Counter({
      name: 'mixcascade_forwarder_refusals_total',
      help: "Users' requests that were refused",
      labelNames: ['cause'],
      registers,
    });
    addGauge(options.metrics, 'mixcascade_forwarder_connections', "Users' connections", () => users.size);
  }

  serve(request: IncomingMessage, response: ServerResponse): void {
    const { socket, method, url } = request;
    const network = networkOf(socket.remoteAddress);
    const drop = (): void => void socket.destroy();
    socket.setTimeout(SILENCE_TIMEOUT_MS, drop);
    const leave = this.users.join(network, drop);
    if (leave === undefined) return this.refuse(response, 'full');
    socket.once('close', leave);

    const cascades = this.options.cascades();
    if (method === 'GET' && url === CASCADES_PATH) return this.sendList(cascades, network, response);
    if (method !== 'POST' || url?.startsWith(`${CASCADES_PATH}/`) !== true) {
      return this.refuse(response, 'not-found');
    }
    const cascade = cascades.find(({ id }) => url === `${CASCADES_PATH}/${id}`);
    if (cascade === undefined) return this.refuse(response, 'unknown-cascade');
    this.join(cascade, network, request, response).catch(drop);
  }

  dropAll(): void {
    this.users.dropAll();
  }

  private sendList(cascades: readonly KnownCascade[], network: string, response: ServerResponse): void {
    // Lists of one cascade each, laid end to end, are the list of all in protobuf.
    function* parts(): Generator<Uint8Array> {
      let room = MAX_CASCADE_LIST_BYTES;
      for (const { signed } of cascades) {
        const part = CascadeList.encode({ cascades: [signed] }).finish();
        if ((room -= part.length) < 0) return;
        yield part;
      }
    }
    response.writeHead(STATUS.ok, { 'content-type': 'application/x-protobuf' });
    pipeline(
      Readable.from(parts(), { objectMode: false }),
      this.bandwidth.meter(network),
      response,
      () => undefined,
    );
  }

  private async join(
    cascade: KnownCascade,
    network: string,
    request: IncomingMessage,
    response: ServerResponse,
  ): Promise<void> {
    const { socket } = request;
    const gone = new AbortController();
    socket.once('close', () => gone.abort());
    const mix = await this.options.dialFirstMix(cascade, gone.signal);
    if (mix === undefined) return this.refuse(response, 'mix-unreachable');
    if (gone.signal.aborted) return void mix.destroy();
    socket.once('close', () => mix.destroy());

    response.writeHead(STATUS.ok).flushHeaders();
    const user = bodyStream(request, response);
    // A fault destroys both streams, which is all that there is to do about it.
    pipeline(user, this.bandwidth.meter(network), mix, () => undefined);
    pipeline(mix, this.bandwidth.meter(network), user, () => undefined);
  }

  private refuse(response: ServerResponse, cause: Refusal): void {
    this.refusals.inc({ cause });
    response.writeHead(STATUS[cause], { 'content-length': 0 }).end();
  }
}
