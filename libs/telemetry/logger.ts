// What may be logged: the state of the service and of its peers among the operators, and causes of faults.
// What may not, at any level: a user's address, a destination, a key, a channel id, or a line per request.
// A socket error's message holds an address, so for users and destinations log `codeOf(error)` alone.
import pino from 'pino';

export type Logger = pino.Logger;

export function createLogger(service: string, level: string): Logger {
  return pino(
    {
      level,
      base: { service },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    // Standard output belongs to a command's result.
    pino.destination({ fd: process.stderr.fd, sync: true }),
  );
}

export function silentLogger(): Logger {
  return pino({ enabled: false }, { write: () => undefined });
}
