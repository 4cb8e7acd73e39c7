import type { KickReason } from '#gen/mixcascade/entry/v1/entry';
import { type Failure, MESSAGES, type Messages } from './messages';

/** A connection through the cascade was not made, or broke off. The message never names the destination. */
export class CascadeError extends Error {
  override readonly name = 'CascadeError';

  constructor(
    readonly code: Failure,
    cause?: Error,
  ) {
    super([MESSAGES.en.failures[code], ...(cause ? [cause.message] : [])].join(': '), { cause });
  }
}

/** Why there is no connection to a cascade, in words for the user. */
export abstract class Explained extends Error {
  constructor(readonly explain: (messages: Messages) => string) {
    super(explain(MESSAGES.en));
  }
}

export class Kicked extends Explained {
  override readonly name = 'Kicked';

  constructor(readonly reason: KickReason) {
    super(({ kicked, kicks }) => kicked(kicks[reason] ?? String(reason)));
  }
}

/** Both are bytes a second. */
export class TooCostly extends Explained {
  override readonly name = 'TooCostly';

  constructor(cost: number, limit: number, message: 'tooCostly' | 'classTooCostly') {
    super((messages) => messages[message](Math.ceil(cost / 1000), Math.floor(limit / 1000)));
  }
}

export class CohortsTooSmall extends Explained {
  override readonly name = 'CohortsTooSmall';

  constructor(most: number, wanted: number) {
    super(({ cohortsTooSmall }) => cohortsTooSmall(most, wanted));
  }
}

export class Overspent extends Explained {
  override readonly name = 'Overspent';

  constructor() {
    super(({ overspent }) => overspent);
  }
}

export function failureOf(error: unknown): Failure {
  return error instanceof CascadeError ? error.code : 'failed';
}
