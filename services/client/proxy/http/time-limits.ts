export const TIME_LIMITS = {
  /** From one answer until the next request's head is whole. */
  headMs: 60_000,
  /** For a request's body to move, for either side to take bytes, and for a half-closed program's silence. */
  stallMs: 300_000,
  /** For the origin's next byte. Long polls and event streams are silent on purpose. */
  answerMs: 3_600_000,
  /** For the other side to close too. To close on unread bytes is a reset, which could undo the answer. */
  lingerMs: 10_000,
};

export type TimeLimits = Readonly<typeof TIME_LIMITS>;
