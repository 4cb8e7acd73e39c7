// The connections to origins of one program's connection. They are never shared with another.
import type { Duplex } from 'node:stream';
import { type Address, formatAddress } from '#libs/net';
import { failureOf } from '#services/client/errors';
import { Fault } from './error-page';
import { Peer } from './peer';
import type { TimeLimits } from './time-limits';

/** Who asks for a stream. */
export interface Asker {
  /** The program's address and credentials. Programs vary the latter to keep their connections apart. */
  readonly identity: string;
  /** Whether the proxy can still name the cause if the stream fails once it has been given. */
  readonly showsRefusal: boolean;
}

export type OpenStream = (target: Address, asker: Asker) => Promise<Duplex>;

/** A program may visit other origins between the steps of a login. Each kept connection holds a channel. */
const MAX_KEPT = 4;
const IDLE_EVENTS = ['readable', 'end', 'close'];

export class Origins {
  /** The one that has been idle for longest comes first. */
  private readonly kept = new Map<string, { origin: Peer; check: () => void }>();

  constructor(
    private readonly openStream: OpenStream,
    private readonly limits: TimeLimits,
  ) {}

  async open(address: Address, asker: Asker): Promise<Peer> {
    const outcome = await this.openStream(address, asker).catch(failureOf);
    if (typeof outcome === 'string') throw new Fault(outcome);
    return new Peer(outcome, 'origin', this.limits);
  }

  takeKept(address: Address, { identity }: Asker): Peer | undefined {
    const key = `${formatAddress(address)} ${identity}`;
    this.kept.get(key)?.check();
    return this.remove(key);
  }

  keep(address: Address, { identity }: Asker, origin: Peer): void {
    const key = `${formatAddress(address)} ${identity}`;
    const { stream } = origin;
    // Bytes that nobody asked for would pass for the next answer.
    const check = (): void => {
      if (stream.read() !== null) this.remove(key)?.stream.destroy();
      else if (!stream.readable) this.remove(key)?.close();
    };
    this.kept.set(key, { origin, check });
    for (const event of IDLE_EVENTS) stream.on(event, check);
    check();
    const [oldest = key] = this.kept.keys();
    if (this.kept.size > MAX_KEPT) this.remove(oldest)?.close();
  }

  close(): void {
    for (const key of this.kept.keys()) this.remove(key)?.close();
  }

  private remove(key: string): Peer | undefined {
    const entry = this.kept.get(key);
    if (entry === undefined) return undefined;
    this.kept.delete(key);
    for (const event of IDLE_EVENTS) entry.origin.stream.off(event, entry.check);
    return entry.origin;
  }
}
