import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileError } from '#libs/input';

const SIGNALS = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM'] as const;
/** Shells report an end by signal as this plus the signal's number. */
const SIGNAL_STATUS_BASE = 128;
/** A child process may still be writing into the folder. */
const REMOVAL_RETRIES = 3;

/** Makes a private folder that is deleted when this process ends, by a signal too. */
export function temporaryFolder(prefix: string): string {
  for (const signal of SIGNALS) {
    // It must count before a `once` listener has taken itself off.
    process.prependListener(signal, () => {
      // Unlike the signal's default action, exit() runs the listener below and restores the terminal.
      if (process.listenerCount(signal) === 1) process.exit(SIGNAL_STATUS_BASE + constants.signals[signal]);
    });
  }
  try {
    const folder = mkdtempSync(join(tmpdir(), prefix));
    process.once('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: REMOVAL_RETRIES }));
    return folder;
  } catch (error) {
    throw fileError('write', tmpdir(), error);
  }
}
