import { setTimeout as sleep } from 'node:timers/promises';
import type { RegisterRequest } from '#gen/mixcascade/forwarding/v1/captcha';
import { messageOf } from '#libs/input';
import { type IpAddress, parseIp } from '#libs/net';
import type { Logger } from '#libs/telemetry';
import { Backoff } from '#libs/timing';
import { type CaptchaRoute, RefusedError } from './captcha-route';

export const RENEWAL_INTERVAL_MS = 10 * 60_000;
/** Several retries fit into the five minutes between a renewal and the entry's end. */
const RETRY_MS = { first: 1000, most: 120_000 };

export interface RegistrationOptions {
  readonly request: RegisterRequest;
  /**
   * Gives one way to the service for each IP version, since the service dials back where a call came from.
   */
  readonly routes: () => Promise<CaptchaRoute[]>;
  /** A forwarder with nowhere to relay to must not be handed out. */
  readonly isUseful: () => boolean;
  readonly onAddresses: (addresses: readonly IpAddress[]) => void;
  readonly intervalMs: number;
  readonly log: Logger;
}

/** Keeps a forwarder registered. */
export class Registration {
  /** Undefined while it is registered. */
  whyNot: string | undefined = 'not registered yet';
  private held?: { readonly id: string; readonly route: CaptchaRoute };
  private readonly stopping = new AbortController();
  private pause = new AbortController();
  private readonly running: Promise<void>;

  constructor(private readonly options: RegistrationOptions) {
    this.running = this.run();
  }

  /** To be called when `isUseful` has changed. */
  wake(): void {
    this.pause.abort();
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    this.wake();
    await this.running;
    await this.withdraw();
  }

  private async run(): Promise<void> {
    const backoff = new Backoff(RETRY_MS.first, RETRY_MS.most);
    while (!this.stopping.signal.aborted) {
      this.pause = new AbortController();
      let waitMs = this.options.intervalMs;
      try {
        await this.attempt();
        backoff.reset();
      } catch (error) {
        this.report(error);
        waitMs = Math.min(waitMs, backoff.nextMs());
      }
      await sleep(waitMs, undefined, { signal: this.pause.signal }).catch(() => undefined);
    }
  }

  private async attempt(): Promise<void> {
    const { routes, isUseful, onAddresses, log } = this.options;
    if (!isUseful()) {
      this.whyNot = 'not registered while there is no cascade';
      return this.withdraw();
    }
    const addresses: IpAddress[] = [];
    const faults: unknown[] = [];
    const earlierId = this.held?.id;
    for (const route of await routes()) {
      try {
        const address = parseIp(await this.announce(route));
        if (address !== undefined) addresses.push(address);
      } catch (error) {
        faults.push(error);
      }
    }
    // The service's own refusal says more than a missing route for the other IP version.
    if (addresses.length === 0) throw faults.find((fault) => fault instanceof RefusedError) ?? faults[0];
    if (this.whyNot !== undefined || earlierId !== this.held?.id) {
      log.info({ over: addresses.map((address) => address.kind()) }, 'registered');
    }
    this.whyNot = undefined;
    onAddresses(addresses);
  }

  private async announce(route: CaptchaRoute): Promise<string> {
    const { signal } = this.stopping;
    if (this.held !== undefined) {
      try {
        const { address } = await route.renew(this.held.id, signal);
        this.held = { ...this.held, route };
        return address;
      } catch (error) {
        if (!(error instanceof RefusedError && error.fault === 'unknown-id')) throw error;
        this.held = undefined;
      }
    }
    const { id, address } = await route.register(this.options.request, signal);
    this.held = { id, route };
    return address;
  }

  private async withdraw(): Promise<void> {
    const { held } = this;
    this.held = undefined;
    // If this fails, the entry ends by itself.
    await held?.route.withdraw(held.id).catch(() => undefined);
  }

  private report(error: unknown): void {
    const cause = messageOf(error);
    if (this.stopping.signal.aborted || this.whyNot === `not registered: ${cause}`) return;
    this.whyNot = `not registered: ${cause}`;
    const isUnreachable = error instanceof RefusedError && error.fault === 'verification-failed';
    const { port } = this.options.request;
    const advice = `let TCP port ${port} through your router and firewall to this machine`;
    this.options.log.warn(
      { cause, ...(isUnreachable ? { advice } : {}) },
      'could not register; trying again',
    );
  }
}
