import { status } from '@grpc/grpc-js';
import type { AnnounceRequest } from '#gen/mixcascade/infoservice/v1/infoservice';
import { messageOf } from '#libs/input';
import type { Logger } from '#libs/telemetry';
import { Backoff } from '#libs/timing';
import { InfoServiceError } from './connection';

const FIRST_RETRY_MS = 250;
const MAX_RETRY_MS = 15_000;
const CALLS_AT_ONCE = 8;
const MAX_WAITING = 1024;

export interface Recipient {
  readonly name: string;
  announce(request: AnnounceRequest): Promise<unknown>;
}

interface Letter {
  readonly request: AnnounceRequest;
  readonly giveUpAtMs: number;
}

export interface OutboxOptions {
  readonly log: Logger;
  /** Whether to offer again what was refused as invalid, in case the recipient's roots get mended. */
  readonly insist: boolean;
}

/** Delivers announcements to one InfoService, with retries. Of each entry only the latest waits. */
export class Outbox {
  /** Whether the last round found the recipient unable to serve. */
  isOutage = false;
  private fault: string | undefined;
  private readonly waiting = new Map<string, Letter>();
  private readonly backoff = new Backoff(FIRST_RETRY_MS, MAX_RETRY_MS);
  private round: Promise<void> | undefined;
  private retry: NodeJS.Timeout | undefined;
  private hasNews = false;
  private closed = false;

  constructor(
    private readonly recipient: Recipient,
    private readonly options: OutboxOptions,
  ) {}

  get backlog(): number {
    return this.waiting.size;
  }

  put(key: string, request: AnnounceRequest, lifetimeMs: number): void {
    this.waiting.delete(key);
    this.waiting.set(key, { request, giveUpAtMs: performance.now() + lifetimeMs });
    const [oldest] = this.waiting.keys();
    if (this.waiting.size > MAX_WAITING && oldest !== undefined) this.waiting.delete(oldest);
    this.hasNews = true;
    if (!this.isOutage || this.retry === undefined) void this.send();
  }

  /** Resolves when all that waits has been tried once more. */
  async flush(): Promise<void> {
    await this.round;
    await this.send();
  }

  close(): void {
    this.closed = true;
    this.waiting.clear();
    clearTimeout(this.retry);
  }

  private send(): Promise<void> {
    clearTimeout(this.retry);
    this.retry = undefined;
    this.round ??= this.sendRound().then(() => {
      this.round = undefined;
      if (this.fault === undefined) this.backoff.reset();
      if (this.waiting.size === 0 || this.closed) return;
      if (this.hasNews && !this.isOutage) void this.send();
      else this.retry = setTimeout(() => void this.send(), this.backoff.nextMs()).unref();
    });
    return this.round;
  }

  private async sendRound(): Promise<void> {
    const letters = [...this.waiting].values();
    if (this.waiting.size === 0) return;
    this.hasNews = this.isOutage = false;
    let fault: string | undefined;
    const work = async (): Promise<void> => {
      for (const [key, letter] of letters) {
        if (this.isOutage || this.closed) return;
        fault = (await this.deliver(key, letter)) ?? fault;
      }
    };
    await Promise.all(Array.from({ length: CALLS_AT_ONCE }, work));
    if (fault === this.fault || this.closed) return;
    const infoservice = this.recipient.name;
    if (fault === undefined) this.options.log.info({ infoservice }, 'announcements are accepted again');
    else this.options.log.warn({ infoservice, cause: fault }, 'an announcement was not accepted');
    this.fault = fault;
  }

  /** Gives the cause of a failure. */
  private async deliver(key: string, letter: Letter): Promise<string | undefined> {
    let isSettled = true;
    try {
      const isDue = this.waiting.get(key) === letter && performance.now() < letter.giveUpAtMs;
      if (isDue) await this.recipient.announce(letter.request);
      return undefined;
    } catch (error) {
      const refusal = error instanceof InfoServiceError && !error.isOutage ? error.code : undefined;
      if (refusal === undefined) this.isOutage = true;
      isSettled = refusal === status.INVALID_ARGUMENT && !this.options.insist;
      return messageOf(error);
    } finally {
      if (isSettled && this.waiting.get(key) === letter) this.waiting.delete(key);
    }
  }
}
