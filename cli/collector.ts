import { setFlagsFromString } from 'node:v8';

/**
 * For a process through which buffers stream. V8 frees dead buffers only when it collects, and with its
 * default sizes they force a full collection several times a second, which costs more than the cipher does. A
 * young generation that stays small is collected often enough to free them first. Call this before much is
 * loaded.
 */
export function tuneCollectorForStreaming(): void {
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--heap-growing-percent=200');
  // So small a collection is over before helper threads would wake, and on busy cores it would wait for them.
  setFlagsFromString('--no-parallel-scavenge');
}
