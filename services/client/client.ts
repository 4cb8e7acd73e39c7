import { randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { domainToASCII } from 'node:url';
import { VerificationError, type VerifiedCascade } from '#libs/descriptor';
import { asError, explaining, InputError, type Watched } from '#libs/input';
import { HASH_BYTES, SigningKey } from '#libs/lockstep';
import { MAX_PORT } from '#libs/net';
import { isHostText, isOutsideDns } from '#libs/onion';
import { type TrustStore, watchTrustStore } from '#libs/pki/trust';
import type { Logger } from '#libs/telemetry';
import { Backoff, withTimeout } from '#libs/timing';
import { CascadeFinder } from './cascade-finder';
import { CascadeError } from './errors';
import { LockstepSession } from './lockstep/lockstep-session';
import { ChannelSession } from './session/channel-session';
import { logIn } from './session/login';
import type { CascadeStream, OpenOptions, Session, SessionListener } from './session/session';
import { checkConnectionSettings, type ConnectionSettings } from './settings';
import { Spending } from './spending';

const RECONNECT_FIRST_MS = 100;
const RECONNECT_MAX_MS = 3000;
/** For each of the steps of connecting: finding a cascade, logging in, building the first channel. */
const STEP_TIMEOUT_MS = 20_000;
/** How long a new stream waits for a cascade, so that a mix's restart does not fail it. */
const CASCADE_WAIT_MS = 5000;
/** Sessions of draining cascades that may finish their streams, beside the current one. */
const MAX_SESSIONS = 4;
const RECHECK_MS = 60_000;

/**
 * Stays connected to a cascade and opens streams through it. It emits `change` when its state may have
 * changed.
 */
export class Client extends EventEmitter<{ change: [] }> {
  /** The session that takes new streams. */
  session: Session | undefined;
  /** Why there is no such session. Undefined until the first attempt has ended. */
  whyNotConnected: Error | undefined;
  private readonly sessions = new Set<Session>();
  private readonly closing = new AbortController();
  private readonly spending: Spending;
  private readonly finder: CascadeFinder;
  private readonly rechecking = setInterval(() => this.recheck(), RECHECK_MS).unref();

  private constructor(
    private readonly settings: ConnectionSettings,
    private readonly trust: Watched<TrustStore>,
    log: Logger,
  ) {
    super();
    this.setMaxListeners(0);
    this.spending = new Spending(settings);
    this.finder = new CascadeFinder(settings, this.spending, trust, log);
  }

  /** Throws `InputError` for what no retry would mend. It does not wait for a connection. */
  static async start(settings: ConnectionSettings, log: Logger): Promise<Client> {
    checkConnectionSettings(settings);
    const handlers = {
      onChange: (): void => client.recheck(),
      onError: ({ message }: Error): void =>
        log.error({ cause: message }, 'the trust store cannot be read; the last good one stays'),
    };
    const trust = await explaining('--trust', () => watchTrustStore(settings.trust, handlers));
    const client: Client = new Client(settings, trust, log);
    if (settings.descriptor !== undefined) {
      await client.finder.choose(client.closing.signal).catch((error: unknown) => {
        client.close();
        const aboutFile = error instanceof InputError || error instanceof VerificationError;
        throw new InputError(`${aboutFile ? '--descriptor: ' : ''}${asError(error).message}`);
      });
    }
    void client.stayConnected();
    return client;
  }

  get hasEnoughUsers(): boolean {
    return this.session !== undefined && this.session.users >= this.settings.minUsers;
  }

  /** Waits for a session that takes new streams. */
  async connected(timeoutMs: number): Promise<Session> {
    const waitForSession = async (signal: AbortSignal): Promise<void> => {
      while (this.session === undefined && !this.closing.signal.aborted)
        await once(this, 'change', { signal });
    };
    if (this.session === undefined) await withTimeout(timeoutMs, waitForSession).catch(() => undefined);
    if (this.session === undefined) throw new CascadeError('no-cascade', this.whyNotConnected);
    return this.session;
  }

  /** The name goes to the last mix as it is. It is never looked up here. */
  async open(hostText: string, port: number, { shareKey, early }: OpenOptions = {}): Promise<CascadeStream> {
    const host = isHostText(hostText) ? hostText : domainToASCII(hostText);
    if (!isHostText(host) || !Number.isInteger(port) || port < 1 || port > MAX_PORT) {
      throw new CascadeError('bad-address');
    }
    if (isOutsideDns(host)) throw new CascadeError('name-not-found');
    for (let attempt = 0; attempt < MAX_SESSIONS; attempt++) {
      const session = await this.connected(CASCADE_WAIT_MS);
      const stream = await session.open({ host, port }, { shareKey, early });
      if (stream !== undefined) return stream;
    }
    throw new CascadeError('no-cascade', this.whyNotConnected);
  }

  close(): void {
    this.closing.abort();
    clearInterval(this.rechecking);
    this.trust.close();
    this.finder.source.close?.();
    for (const session of this.sessions) session.close(new Error('the client was closed'));
    this.emit('change');
  }

  private recheck(): void {
    for (const session of this.sessions) session.recheck();
  }

  private async stayConnected(): Promise<void> {
    const { signal } = this.closing;
    const backoff = new Backoff(RECONNECT_FIRST_MS, RECONNECT_MAX_MS);
    const step = <T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> =>
      withTimeout(STEP_TIMEOUT_MS, work, signal);
    while (!signal.aborted) {
      let cascade: VerifiedCascade | undefined;
      try {
        const chosen = (cascade = await step((limit) => this.finder.choose(limit)));
        const session = await step((limit) => this.startSession(chosen, limit));
        await step((limit) => session.prove(limit));
        const startedAt = performance.now();
        this.setState(session, undefined);
        const cause = await session.retired;
        this.finder.source.renewed?.(session.cascade);
        this.setState(undefined, cause);
        if (performance.now() - startedAt > RECONNECT_MAX_MS) backoff.reset();
      } catch (error) {
        this.finder.failed(cascade);
        this.setState(undefined, asError(error));
      }
      await sleep(backoff.nextMs(), undefined, { signal }).catch(() => undefined);
    }
  }

  private async startSession(cascade: VerifiedCascade, signal: AbortSignal): Promise<Session> {
    const transport = await this.finder.source.dial(cascade, signal);
    const memberKey = new SigningKey(randomBytes(HASH_BYTES));
    const rateClass = this.spending.rateClassIn(cascade) ?? 0;
    const asMember = cascade.lockstep && { memberKey: memberKey.publicKey, rateClass };
    const connection = await logIn(transport, cascade, this.trust.current, signal, asMember);
    try {
      signal.throwIfAborted();
      // The welcome may have other rounds than the descriptor that was chosen.
      const refusal = this.spending.refusalOf(connection.cascade);
      if (refusal !== undefined) throw refusal;
      this.makeRoomFor(connection.cascade);
      const overhead = this.spending.overheadOf(connection.cascade);
      const listener: SessionListener = {
        onChange: () => {
          if (session === this.session && session.isRetired) this.session = undefined;
          else this.emit('change');
        },
        onClosed: () => this.sessions.delete(session),
      };
      const [{ lockstep }, { trust }, { minUsers }] = [connection.cascade, this, this.settings];
      const member = lockstep && { cascade: lockstep, memberKey, rateClass, minUsers, random: randomBytes };
      const session: Session = member
        ? new LockstepSession(connection, trust, member, overhead, listener)
        : new ChannelSession(connection, trust, minUsers, overhead, listener);
      this.sessions.add(session);
      session.start();
      return session;
    } catch (error) {
      connection.socket.destroy();
      throw error;
    }
  }

  /** Ends the oldest draining sessions, until they and the new one are few enough and cost little enough. */
  private makeRoomFor(cascade: VerifiedCascade): void {
    for (const oldest of this.sessions) {
      const draining = [...this.sessions].map((session) => session.cascade);
      const hasRounds = (cascade.rounds ?? cascade.lockstep) !== undefined;
      const isTwice = hasRounds && draining.some(({ id }) => id === cascade.id);
      if (draining.length < MAX_SESSIONS && !isTwice && !this.spending.refusalOf(cascade, draining)) return;
      oldest.close(new Error('the cascade has drained for too long'));
    }
  }

  private setState(session: Session | undefined, whyNotConnected: Error | undefined): void {
    this.session = session?.isRetired === false ? session : undefined;
    this.whyNotConnected = whyNotConnected;
    this.emit('change');
  }
}
