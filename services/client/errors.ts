import type { KickReason } from '../../gen/mixcascade/entry/v1/entry';
import type { Language } from '../../libs/runtime/language';
import { type Failure, MESSAGES } from './messages';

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

export class Kicked extends Error {
  override readonly name = 'Kicked';

  constructor(readonly reason: KickReason) {
    super(kickText(reason, 'en'));
  }
}

export function kickText(reason: KickReason, language: Language): string {
  const { kicked, kicks } = MESSAGES[language];
  return kicked(kicks[reason] ?? String(reason));
}

export function failureOf(error: unknown): Failure {
  return error instanceof CascadeError ? error.code : 'failed';
}
