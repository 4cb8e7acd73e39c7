const SIGNALS = ['SIGTERM', 'SIGINT', 'SIGHUP'] as const;

/**
 * Resolves, with the cause, when this process should stop: on a signal, or when the parent that forked it has
 * gone. A second Ctrl-C ends the process at once.
 */
export function stopRequested(): Promise<string> {
  return new Promise((resolve) => {
    for (const signal of SIGNALS) {
      if (signal === 'SIGINT') process.once(signal, resolve);
      else process.on(signal, resolve);
    }
    if (process.channel !== undefined) process.once('disconnect', () => resolve('the parent has gone'));
  });
}
