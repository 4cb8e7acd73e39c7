// When an output is full, whatever feeds it stops being read. Replies always drain, because the first mix
// drops a user rather than wait for one; requests wait for replies at most. So the cascade cannot lock up.
import { FairQueue, type Rounds } from '#libs/onion';
import { AdjacentMixes } from '../link/adjacent-mixes';
import type { Probing } from '../link/link';
import { PathWindow } from '../link/path-window';
import type { MixingPlan, Role } from '../mixing/plan';
import { MAX_HELD_CELLS } from '../mixing/strategy';

/** Requests cause replies of this mix's own: answers, credit, refusals. Above this, they wait for them. */
const MAX_UNSENT_REPLY_BYTES = 32 * 1024 * 1024;
/** How long cells may queue in the links. Under rounds, a round's cells get half a round to pass. */
const LINK_QUEUE_MS = 20;
/** The part of the window beyond it that is kept for light sources, which then need not wait for room. */
const LIGHT_RESERVE = 0.25;
/** Lets a channel catch up with its user's rounds after a hiccup. */
const ROUND_SLACK = 1.25;
const TICK_MS = 250;

export interface RegulatedStages {
  readonly adjacent: Pick<AdjacentMixes, 'previous' | 'next'>;
  readonly requests: { readonly mixer: { readonly size: number; readonly room: number } };
  readonly replies: RegulatedStages['requests'];
}

/** Decides when links are read, and when sources have turns: the first mix's users, the last's streams. */
export class Backpressure {
  readonly turns: FairQueue;
  private readonly window: PathWindow;
  private readonly ticking = setInterval(() => this.tick(), TICK_MS);

  constructor(
    private readonly role: Role,
    private readonly plan: MixingPlan,
    private readonly stages: RegulatedStages,
  ) {
    this.turns = new FairQueue((isLight) => this.room(isLight), role === 'first' ? plan.userShare : Infinity);
    this.window = new PathWindow(Math.max(LINK_QUEUE_MS, (plan.rounds?.roundMs ?? 0) / 2));
  }

  regulate(): void {
    const { adjacent, requests, replies } = this.stages;
    const [previous, next] = [adjacent.previous?.link, adjacent.next?.link];
    const areRequestsHeld = next?.congested === true || requests.mixer.size > MAX_HELD_CELLS;
    previous?.setPaused(areRequestsHeld || previous.unwrittenBytes > MAX_UNSENT_REPLY_BYTES);
    next?.setPaused(previous?.congested === true || replies.mixer.size > MAX_HELD_CELLS);
    this.turns.serve();
  }

  /** A batch of the sources' cells has left. */
  noteSourceBatch(cells: number): void {
    // Rounds set the number of requests by themselves.
    if (this.role === 'last' || this.plan.rounds === undefined) this.probe(cells);
    this.turns.nextRound();
  }

  receiveProbing(probing: Probing, from: 'previous' | 'next'): void {
    const onward = this.stages.adjacent[from === 'next' ? 'previous' : 'next'];
    if (onward !== undefined) return onward.link?.sendProbing(probing);
    this.sourceLink?.sendProbing({ probe: 0, echo: probing.probe });
    if (probing.echo === 0) return;
    this.window.noteEcho(probing.echo, performance.now());
    // A window that has shrunk may be full of cells that no probe has followed yet.
    this.probe(0);
    this.turns.serve();
  }

  /** No user takes more than the first mix's rounds hold, so the last gives no channel more than that. */
  keepPaceWith(first: Rounds | undefined): void {
    const own = this.plan.rounds;
    if (this.role !== 'last' || own === undefined || first === undefined) return;
    this.turns.share = Math.ceil((ROUND_SLACK * first.replyCells * own.roundMs) / first.roundMs);
  }

  stop(): void {
    clearInterval(this.ticking);
  }

  private get sourceLink(): { readonly congested: boolean; sendProbing(probing: Probing): void } | undefined {
    return this.stages.adjacent[this.role === 'last' ? 'previous' : 'next']?.link;
  }

  private room(isLight: boolean): number {
    if (this.sourceLink?.congested === true) return 0;
    const { mixer } = this.role === 'last' ? this.stages.replies : this.stages.requests;
    return Math.min(mixer.room, this.window.room(mixer.size, isLight ? LIGHT_RESERVE : 0));
  }

  private probe(cellsSent: number): void {
    this.sourceLink?.sendProbing({ probe: this.window.noteSent(cellsSent, performance.now()) ?? 0, echo: 0 });
  }

  private tick(): void {
    this.window.expire(performance.now());
    // Keep-alives use up a share and make no batch, after which nothing else would renew it.
    if (this.plan.rounds === undefined && this.stages.requests.mixer.size === 0) this.turns.nextRound();
    else this.turns.serve();
  }
}
