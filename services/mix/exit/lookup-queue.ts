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
  /** The newest goes first: behind a flood of slow names, the oldest would all have waited in vain. */
  readonly waiting: (() => void)[];
  readonly slow: Set<AbortController>;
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
      const domain = this.domains.get(key) ?? { name: key, running: 0, waiting: [], slow: new Set() };
      const start = (): void => void this.run(name, domain).then(resolve, reject);
      const giveUp = (): void => {
        reject(asError(signal.reason));
        const place = domain.waiting.indexOf(start);
        if (place < 0) return;
        domain.waiting.splice(place, 1);
        this.review(domain);
      };
      signal.addEventListener('abort', giveUp, { once: true });
      domain.waiting.push(start);
      this.review(domain);
      this.admit();
    });

  private async run(name: string, domain: Domain): Promise<string[]> {
    const lookup = new AbortController();
    const timer = setTimeout(() => {
      this.slow.add(lookup);
      domain.slow.add(lookup);
      this.review(domain);
      this.admit();
    }, SLOW_MS);
    this.running++;
    domain.running++;
    try {
      return await this.lookUp(name, lookup.signal);
    } finally {
      clearTimeout(timer);
      this.slow.delete(lookup);
      domain.slow.delete(lookup);
      this.running--;
      domain.running--;
      this.review(domain);
      this.admit();
    }
  }

  private admit(): void {
    for (const domain of this.due) {
      if (this.running >= this.maxRunning) return giveUpFirst(this.slow);
      domain.waiting.pop()?.();
      this.due.delete(domain);
      this.review(domain);
    }
  }

  private review(domain: Domain): void {
    const { name, running, waiting } = domain;
    if (running + waiting.length > 0) this.domains.set(name, domain);
    else this.domains.delete(name);
    const hasRoom = running < this.maxRunning * DOMAIN_SHARE;
    if (waiting.length > 0 && hasRoom) this.due.add(domain);
    else this.due.delete(domain);
    if (waiting.length > 0 && !hasRoom) giveUpFirst(domain.slow);
  }
}

function giveUpFirst(lookups: Set<AbortController>): void {
  const [first] = lookups;
  if (first !== undefined) lookups.delete(first);
  first?.abort();
}
