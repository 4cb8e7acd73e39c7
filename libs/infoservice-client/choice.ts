import { randomInt } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { holderOf, type VerifiedCascade } from '#libs/descriptor';
import { printable } from '#libs/input';
import type { CascadeList, ListedCascade } from './directory';
import { MINUTE_MS } from './kinds';

/** Enough that nobody can make another cascade whose id starts in the same way. */
export const SHORT_ID_LENGTH = 20;
const ID = new RegExp(`^[0-9a-f]{${SHORT_ID_LENGTH},64}$`);
const AVOID_MS = 10 * MINUTE_MS;
const MAX_FAILURES_KEPT = 1024;

export interface CascadeWishes {
  /** A name, an id, or the start of an id. */
  readonly cascade?: string;
  readonly minOperators?: number;
}

/** The listed cascades that meet the wishes. It throws, with the cause, if there is none. */
export function eligibleCascades(
  { cascades, refusals }: CascadeList,
  { cascade: wanted, minOperators = 1 }: CascadeWishes,
): [ListedCascade, ...ListedCascade[]] {
  const [refusal] = refusals;
  const leftOut = refusal === undefined ? '' : ` (an entry was left out: ${refusal})`;
  if (cascades.length === 0) throw new Error(`no cascade is listed${leftOut}`);
  const named = wanted === undefined ? cascades : cascades.filter(({ cascade }) => isCalled(cascade, wanted));
  const shown = `"${printable(wanted ?? '')}"`;
  if (named.length === 0) {
    throw new Error(
      `--cascade: no listed cascade has the name or id ${shown}${leftOut}; see "mixcascade cascades"`,
    );
  }
  // Anyone may take a name, so a guess between two could hand the user to an impostor.
  if (wanted !== undefined && named.length > 1) {
    throw new Error(
      `--cascade: ${named.length} cascades are called ${shown}; give an id from "mixcascade cascades"`,
    );
  }
  const [first, ...others] = named.filter(({ operators }) => operators >= minOperators);
  if (first !== undefined) return [first, ...others];
  const most = named.reduce((best, { operators }) => Math.max(best, operators), 0);
  const which = wanted === undefined ? 'the best listed cascade' : `the cascade ${shown}`;
  throw new Error(`--min-operators: ${minOperators} are asked for, and ${which} has ${most}`);
}

/** Picks a cascade and stays with it until it fails, since each new first mix learns the user's address. */
export class CascadeChooser {
  private chosenId: string | undefined;
  private readonly failedAt = new LRUCache<string, number>({ max: MAX_FAILURES_KEPT });

  constructor(
    private readonly wishes: CascadeWishes,
    private readonly now: () => number = Date.now,
  ) {}

  choose(list: CascadeList): VerifiedCascade {
    const eligible = eligibleCascades(list, this.wishes);
    const kept = eligible.find(({ cascade }) => cascade.id === this.chosenId);
    const { cascade } = kept ?? this.pick(eligible);
    this.chosenId = cascade.id;
    return cascade;
  }

  /** The cascade is chosen again only if the others have failed more recently. */
  failed({ id }: Pick<VerifiedCascade, 'id'>): void {
    this.failedAt.set(id, this.now());
    if (this.chosenId === id) this.chosenId = undefined;
  }

  private pick(eligible: readonly ListedCascade[]): ListedCascade {
    const longAgo = this.now() - AVOID_MS;
    const preferences = [
      ({ cascade }: ListedCascade) => -Math.max(longAgo, this.failedAt.get(cascade.id) ?? longAgo),
      ({ operators }: ListedCascade) => Number(operators > 1),
      ({ load }: ListedCascade) => Number(load !== undefined),
    ];
    const best = preferences.reduce(highest, eligible);
    // By operator first, so that listing many cascades wins no more users.
    const operatorOf = ({ cascade }: ListedCascade): string => holderOf(cascade.mixes[0].path).operatorId;
    const operator = anyOf([...new Set(best.map(operatorOf))]);
    return anyOf(best.filter((listed) => operatorOf(listed) === operator));
  }
}

/** What looks like an id is never taken for a name, which anyone could choose to look so. */
function isCalled({ id, name }: VerifiedCascade, wanted: string): boolean {
  const fold = (text: string): string => text.normalize('NFC').toLowerCase();
  return ID.test(fold(wanted)) ? id.startsWith(fold(wanted)) : fold(name) === fold(wanted);
}

function highest<T>(candidates: readonly T[], score: (candidate: T) => number): T[] {
  const top = candidates.reduce((best, candidate) => Math.max(best, score(candidate)), -Infinity);
  return candidates.filter((candidate) => score(candidate) === top);
}

function anyOf<T>(candidates: readonly T[]): T {
  return candidates[randomInt(candidates.length)] as T;
}
