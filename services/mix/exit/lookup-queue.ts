import { getDomain } from 'tldts';
import { asError } from '#libs/input';
import type { Resolve } from './connector';

/** One registered domain gets this part of the look-ups that run at once. */
const DOMAIN_SHARE = 1 / 16;
/** A look-up that has run this long is given up when another waits for its place. */
const SLOW_MS = 1000;

interface Domain {
  readonly name: string;
  running: number;
  readonly waiting: Set<() => void>;
}

/**
 * Bounds the look-ups that run at once, so that slow names hold up only their like. The exit cannot tell its
 * users apart, so the places are shared among the domains that are asked about. `resolve` may ignore its
 * signal, and then keeps its place until it is done.
 */
export class LookupQueue {
  private readonly domains = new Map<string, Domain>();
  /** Those that have a look-up waiting and room for it, in the order of their turns. */
  private readonly due = new Set<Domain>();
  private readonly slow = new Set<AbortController>();
  private running = 0;

  constructor(
    private readonly lookUp: Resolve,
    private readonly maxRunning: number,
  ) {}

  /** `signal` ends the wait for a place. Each channel waits at most once, which bounds the queue. */
  readonly resolve: Resolve = (name, signal) =>
    new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const key = getDomain(name) ?? name;
      const domain = this.domains.get(key) ?? { name: key, running: 0, waiting: new Set() };
      const start = (): void => void this.run(name, domain).then(resolve, reject);
      const giveUp = (): void => {
        reject(asError(signal.reason));
        if (domain.waiting.delete(start)) this.review(domain);
      };
      signal.addEventListener('abort', giveUp, { once: true });
      domain.waiting.add(start);
      this.review(domain);
      this.admit();
    });

  private async run(name: string, domain: Domain): Promise<string[]> {
    const lookup = new AbortController();
    const timer = setTimeout(() => {
      this.slow.add(lookup);
      this.admit();
    }, SLOW_MS);
    this.running++;
    domain.running++;
    try {
      return await this.lookUp(name, lookup.signal);
    } finally {
      clearTimeout(timer);
      this.slow.delete(lookup);
      this.running--;
      domain.running--;
      this.review(domain);
      this.admit();
    }
  }

  private admit(): void {
    for (const domain of this.due) {
      if (this.running >= this.maxRunning) return this.giveUpSlowest();
      const [start] = domain.waiting;
      if (start !== undefined) domain.waiting.delete(start);
      start?.();
      this.due.delete(domain);
      this.review(domain);
    }
  }

  private giveUpSlowest(): void {
    const [slowest] = this.slow;
    if (slowest !== undefined) this.slow.delete(slowest);
    slowest?.abort();
  }

  private review(domain: Domain): void {
    const { name, running, waiting } = domain;
    if (running + waiting.size > 0) this.domains.set(name, domain);
    else this.domains.delete(name);
    if (waiting.size > 0 && running < this.maxRunning * DOMAIN_SHARE) this.due.add(domain);
    else this.due.delete(domain);
  }
}
