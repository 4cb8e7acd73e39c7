// Polling sees what change events miss: a swapped symlink, a replaced folder, a network file system.
import { stat } from 'node:fs/promises';
import { asError, codeOf, messageOf } from './errors';

export interface WatchHandlers<T> {
  readonly onChange?: (value: T) => void;
  /** Called once for each broken state. The last good value stays current. */
  readonly onError?: (error: Error) => void;
  readonly intervalMs?: number;
}

export interface Watched<T> {
  readonly current: T;
  readonly close: () => void;
}

const INTERVAL_MS = 1000;

/** Loads now, and again whenever `stamp` gives something new. Only the first load can throw. */
export async function watch<T>(
  stamp: () => Promise<string>,
  load: () => Promise<T>,
  { onChange, onError, intervalMs = INTERVAL_MS }: WatchHandlers<T>,
): Promise<Watched<T>> {
  const look = (): Promise<string> => stamp().catch(messageOf);
  let loaded = await look();
  let current = await load();
  let reported: string | undefined;
  const closing = new AbortController();

  const check = async (): Promise<void> => {
    const before = await look();
    if (before === loaded && (reported ?? before) === before) return;
    const [outcome] = await Promise.allSettled([load()]);
    // Files that changed under the reader may be half old and half new.
    if ((await look()) !== before || closing.signal.aborted) return;
    if (outcome.status === 'fulfilled') {
      [current, loaded, reported] = [outcome.value, before, undefined];
      onChange?.(current);
      return;
    }
    // A fault of the moment, such as a lack of file descriptors, must not hide a change for good.
    const error = asError(outcome.reason);
    if (codeOf(error.cause) === undefined) loaded = before;
    if (reported !== before) onError?.(error);
    reported = before;
  };
  const timer = setTimeout(() => {
    void check()
      .catch((error: unknown) => onError?.(asError(error)))
      .finally(() => closing.signal.aborted || timer.refresh());
  }, intervalMs).unref();

  return {
    get current() {
      return current;
    },
    close() {
      closing.abort();
      clearTimeout(timer);
    },
  };
}

export async function stampOf(paths: readonly string[]): Promise<string> {
  const stamps = paths.map(async (path) => {
    const { ino, size, mtimeMs, ctimeMs } = await stat(path);
    return [path, ino, size, mtimeMs, ctimeMs].join();
  });
  return (await Promise.all(stamps)).join('\n');
}
