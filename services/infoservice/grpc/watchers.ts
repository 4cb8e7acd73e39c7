import { status } from '@grpc/grpc-js';
import { Change, type WatchResponse } from '#gen/mixcascade/infoservice/v1/infoservice';
import type { DatabaseView } from '#libs/database';
import { forEachKind, type KindName } from '#libs/infoservice-client';
import { FairLimiter } from '#libs/listener';
import type { Listing } from '../listings';
import { Journal } from './journal';
import { entryOf, pageFrom } from './pages';

const MAX_WATCHERS = 1024;
const STALL_TIMEOUT_MS = 10_000;
const TOO_MANY = 'this replica has too many watchers';
const TOO_SLOW = 'the watcher is too slow; resume with its last token';

/** What is needed of a gRPC server stream. An error that is emitted on it ends it with that status. */
export interface WatchStream {
  write(response: WatchResponse): boolean;
  on(event: 'drain' | 'cancelled', listener: () => void): unknown;
  emit(event: 'error', error: { code: status; details: string }): unknown;
}

/** All open watches of one replica. */
export class Watchers {
  private readonly open = forEachKind(() => new Set<Watcher>());
  private readonly places = new FairLimiter(MAX_WATCHERS);
  private readonly journals: Record<KindName, Journal>;
  private closed = false;

  constructor(listings: Record<KindName, DatabaseView<Listing>>) {
    this.journals = forEachKind(
      (kind) =>
        new Journal(listings[kind], () => {
          for (const watcher of this.open[kind]) watcher.pump();
        }),
    );
  }

  get count(): number {
    return this.places.size;
  }

  add(kind: KindName, resumeToken: string, stream: WatchStream, network: string): void {
    const leave = this.places.join(network, () => watcher.end(status.UNAVAILABLE, TOO_MANY));
    if (leave === undefined)
      return void stream.emit('error', { code: status.UNAVAILABLE, details: TOO_MANY });
    const watcher = new Watcher(this.journals[kind], resumeToken, stream, () => {
      this.open[kind].delete(watcher);
      leave();
    });
    this.open[kind].add(watcher);
    if (this.closed) this.close();
    else watcher.pump();
  }

  close(): void {
    this.closed = true;
    for (const watcher of Object.values(this.open).flatMap((watchers) => [...watchers])) {
      watcher.end(status.UNAVAILABLE, 'this replica is stopping; resume with the last token');
    }
  }
}

class Watcher {
  private next: number;
  private snapshot: { readonly listings: Listing[]; sent: number } | undefined;
  private stall: NodeJS.Timeout | undefined;
  private ended = false;

  constructor(
    private readonly journal: Journal,
    resumeToken: string,
    private readonly stream: WatchStream,
    private readonly onEnd: () => void,
  ) {
    const place = journal.placeOf(resumeToken);
    const { listings, next } =
      place === undefined ? journal.snapshot() : { listings: undefined, next: place };
    this.next = next;
    this.snapshot = listings && { listings, sent: 0 };
    stream.on('cancelled', () => this.release());
    stream.on('drain', () => {
      clearTimeout(this.stall);
      this.stall = undefined;
      this.pump();
    });
  }

  pump(): void {
    while (!this.ended && this.stall === undefined) {
      const response = this.nextPart() ?? this.nextChange();
      if (response === undefined) return;
      if (this.stream.write(response)) continue;
      this.stall = setTimeout(() => this.end(status.RESOURCE_EXHAUSTED, TOO_SLOW), STALL_TIMEOUT_MS);
    }
  }

  end(code: status, details: string): void {
    this.release();
    this.stream.emit('error', { code, details });
  }

  private nextPart(): WatchResponse | undefined {
    const { snapshot } = this;
    if (snapshot === undefined) return undefined;
    const part = pageFrom(snapshot.listings, snapshot.sent);
    snapshot.sent += part.length;
    const isLast = snapshot.sent === snapshot.listings.length;
    if (isLast) this.snapshot = undefined;
    const resumeToken = isLast ? this.journal.tokenFor(this.next) : '';
    return { change: Change.SNAPSHOT, entries: part.map(entryOf), resumeToken };
  }

  private nextChange(): WatchResponse | undefined {
    if (this.next === this.journal.end) return undefined;
    const item = this.journal.at(this.next);
    if (item === undefined) {
      this.end(status.RESOURCE_EXHAUSTED, TOO_SLOW);
      return undefined;
    }
    const entries = item.listing === undefined ? [] : [entryOf(item.listing)];
    return { change: item.change, entries, resumeToken: this.journal.tokenFor(++this.next) };
  }

  private release(): void {
    this.ended = true;
    clearTimeout(this.stall);
    this.onEnd();
  }
}
