import type { Load } from '#gen/mixcascade/directory/v1/announcement';

export const MAX_LOAD_SAMPLES = 60;
export const USER_STEP = 10;
const MIN_CELLS = 1000;

/** A first mix's exact figures. They never leave its process. */
export interface Counters {
  readonly users: number;
  /** Since the mix started. */
  readonly cellsMixed: number;
}

/** Among a few users, the count of cells would show when each of them is busy, so it is withheld. */
export function roundLoad(users: number, cells: number): Load {
  const shownUsers = users - (users % USER_STEP);
  if (shownUsers === 0 || cells < MIN_CELLS) return { users: shownUsers, cells: 0 };
  const unit = 10 ** (String(Math.floor(cells)).length - 1);
  return { users: shownUsers, cells: cells - (cells % unit) };
}

/** The rounded load of the last hour. */
export class LoadHistory {
  private samples: Load[] = [];
  private cellsBefore: number | undefined;

  get recent(): Load[] {
    return this.samples;
  }

  sample({ users, cellsMixed }: Counters): void {
    const load = roundLoad(users, cellsMixed - (this.cellsBefore ?? cellsMixed));
    this.samples = [...this.samples, load].slice(-MAX_LOAD_SAMPLES);
    this.cellsBefore = cellsMixed;
  }
}
