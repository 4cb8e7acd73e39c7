import { randomBytes } from 'node:crypto';
import { Change } from '#gen/mixcascade/infoservice/v1/infoservice';
import type { DatabaseView } from '#libs/database';
import { type Listing, sizeOf } from '../listings';

const MAX_CHANGES = 8192;
const MAX_BYTES = 32 * 1024 * 1024;
const CHANGES = {
  added: Change.ADDED,
  renewed: Change.RENEWED,
  removed: Change.REMOVED,
  cleared: Change.CLEARED,
};

interface Item {
  readonly change: Change;
  readonly listing?: Listing;
}

/** The latest changes of one kind, numbered. A watcher is only a place in it, and has no queue of its own. */
export class Journal {
  /** The number of the next change. */
  end = 0;
  /** Numbers mean nothing to another replica, or after a restart. */
  private readonly epoch = randomBytes(9).toString('base64url');
  private readonly items = new Map<number, Item>();
  private bytes = 0;

  constructor(
    private readonly database: DatabaseView<Listing>,
    onGrown: () => void,
  ) {
    database.observe((event) => {
      if (event.type === 'snapshot') return;
      this.append({ change: CHANGES[event.type], listing: 'entry' in event ? event.entry : undefined });
      onGrown();
    });
  }

  /** All entries, and the number of the first change that they do not show. */
  snapshot(): { listings: Listing[]; next: number } {
    // Listing may expire entries, which moves the end.
    const listings = this.database.list();
    return { listings, next: this.end };
  }

  at(number: number): Item | undefined {
    return this.items.get(number);
  }

  tokenFor(next: number): string {
    return `${this.epoch}.${next}`;
  }

  /** Undefined if this journal cannot go on from there. */
  placeOf(token: string): number | undefined {
    const next = Number(token.slice(this.epoch.length + 1));
    return token === this.tokenFor(next) && (next === this.end || this.items.has(next)) ? next : undefined;
  }

  private append(item: Item): void {
    this.items.set(this.end++, item);
    this.bytes += weightOf(item);
    while (this.items.size > MAX_CHANGES || this.bytes > MAX_BYTES) {
      const oldest = this.end - this.items.size;
      this.bytes -= weightOf(this.items.get(oldest));
      this.items.delete(oldest);
    }
  }
}

function weightOf(item: Item | undefined): number {
  return item?.listing === undefined ? 0 : sizeOf(item.listing);
}
