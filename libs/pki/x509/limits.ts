import { InputError } from '#libs/input';

/** A limit was passed, as opposed to input being malformed. */
export class LimitError extends InputError {}

export const MAX_CERTIFICATE_BYTES = 64 * 1024;
export const MAX_INTERMEDIATES = 100;
/** The highest position on a path. The leaf has position 0. */
export const MAX_DEPTH = 10;
/** One request, one file or one ZIP entry. */
export const MAX_INPUT_BYTES = 16 * 1024 * 1024;
/** XML, and text that needs tidying before it is read. Both take many times their size in memory. */
export const MAX_LOOSE_TEXT_BYTES = 1024 * 1024;
export const MAX_REQUEST_CRLS = 100;
export const DAY_MS = 86_400_000;
export const GRACE_DAYS = 60;
