const MIN_CELLS = 256;
/** 32 MiB: 160 MB/s at a round trip of 200 ms. */
const MAX_CELLS = 16_384;
const FIRST_CELLS = 1024;
const PROBES_PER_WINDOW = 4;
const MAX_CELLS_PER_PROBE = 512;
/** A long path varies more, and a window that is held to its quickest round trip would not fill it. */
const PATH_SLACK = 1.25;
/** After so many echoes in a row with the smallest window, the delay is taken for the path's own. */
const ECHOES_FOR_NEW_PATH = 16;
/** After this the probes count as lost with a link, or as dropped by a mix that knows none. */
const ECHO_TIMEOUT_MS = 5000;
const MAX_PROBE = 2 ** 32 - 1;

/**
 * How many cells the first or last mix may have on their way to the other. A queue in the links' buffers
 * holds up everyone alike, so it is kept short, and cells wait at their source, where they take turns. The
 * queue is measured by probes that follow the cells, and that the far end echoes. It does no I/O.
 */
export class PathWindow {
  private size = FIRST_CELLS;
  private sent = 0;
  private probed = 0;
  private arrived = 0;
  private lastProbe = 0;
  private probes: { number: number; upTo: number; sentAt: number; hasLimited: boolean }[] = [];
  private quickestMs = Infinity;
  private atSmallest: number[] = [];
  private isEchoed = false;
  private hasLimited = false;

  constructor(private readonly queueMs: number) {}

  /**
   * How many cells may join the `held` ones in the next batch. `reserve` is the part of the window that may
   * be used beyond it. There is no limit without echoes.
   */
  room(held: number, reserve: number): number {
    if (!this.isEchoed) return Infinity;
    const size = this.size * (1 + reserve);
    // Several batches to a window, or the path would stand empty while each waits for its echo.
    const room = Math.floor(Math.min(size - (this.sent - this.arrived), size / PROBES_PER_WINDOW)) - held;
    this.hasLimited ||= room <= 0;
    return room;
  }

  /** Gives the number of the probe that is to follow these cells, if one is due. */
  noteSent(cells: number, now: number): number | undefined {
    this.sent += cells;
    if (this.sent - this.probed < Math.min(MAX_CELLS_PER_PROBE, Math.floor(this.size / PROBES_PER_WINDOW)))
      return;
    this.probed = this.sent;
    this.lastProbe = (this.lastProbe % MAX_PROBE) + 1;
    this.probes.push({ number: this.lastProbe, upTo: this.sent, sentAt: now, hasLimited: this.hasLimited });
    this.hasLimited = false;
    return this.lastProbe;
  }

  /** An echo stands for all earlier probes too. */
  noteEcho(number: number, now: number): void {
    const probe = this.probes.splice(0, this.probes.findIndex((sent) => sent.number === number) + 1).at(-1);
    if (probe === undefined) return;
    this.isEchoed = true;
    const tookMs = now - probe.sentAt;
    this.quickestMs = Math.min(this.quickestMs, tookMs);
    if (this.size > MIN_CELLS) this.atSmallest = [];
    else if (this.atSmallest.push(tookMs) === ECHOES_FOR_NEW_PATH)
      this.quickestMs = Math.min(...this.atSmallest.splice(0));

    // Over one round trip the window changes by the factor that would give the wanted time.
    const wantedMs = PATH_SLACK * this.quickestMs + this.queueMs;
    const change = Math.min(probe.hasLimited ? 1 : 0, Math.max(-0.5, wantedMs / tookMs - 1));
    const size = this.size + Math.round(change * Math.min(this.size, probe.upTo - this.arrived));
    this.size = Math.min(MAX_CELLS, Math.max(MIN_CELLS, size));
    this.arrived = probe.upTo;
  }

  /** To be called several times a second. */
  expire(now: number): void {
    if (now - (this.probes[0]?.sentAt ?? now) < ECHO_TIMEOUT_MS) return;
    this.probes = [];
    this.arrived = this.probed;
    this.isEchoed = false;
  }
}
