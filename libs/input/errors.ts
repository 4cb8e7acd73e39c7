import { isPromise } from 'node:util/types';

/** A user's mistake. The command prints the message, without a stack trace, and exits with status 2. */
export class InputError extends Error {
  override readonly name: string = 'InputError';
}

/** Runs a step, which may give a promise, and says what it was about if its input is bad. */
export function explaining<T>(what: string, step: () => T): T {
  const explain = (error: unknown): never => {
    if (error instanceof InputError) error.message = `${what}: ${error.message}`;
    throw error;
  };
  try {
    const result = step();
    return isPromise(result) ? (result.catch(explain) as T) : result;
  } catch (error) {
    return explain(error);
  }
}

export function messageOf(error: unknown): string {
  return hasText(error, 'message') ? error.message : String(error);
}

/** The code of a system error, such as `ECONNREFUSED`. Unlike the message, it never holds an address. */
export function codeOf(error: unknown): string | undefined {
  return hasText(error, 'code') ? error.code : undefined;
}

export function asError(error: unknown): Error {
  return error instanceof Error ? error : new Error(messageOf(error), { cause: error });
}

function hasText<Key extends string>(value: unknown, key: Key): value is Record<Key, string> {
  return typeof value === 'object' && value !== null && typeof Reflect.get(value, key) === 'string';
}
