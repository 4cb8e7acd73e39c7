import { listenAddress } from '#libs/net';
import { duration, oneOf, optional, withDefault } from '#libs/settings';

export const logLevelSetting = withDefault(
  oneOf(['trace', 'debug', 'info', 'warn', 'error', 'silent']),
  'info',
  'the least severe level that is logged',
);

export const drainDelaySetting = withDefault(
  duration('0', '5m'),
  '0',
  'how long to go on serving, not ready, after SIGTERM',
);

/** The settings that every service has. */
export const serviceSettings = {
  logLevel: logLevelSetting,
  healthListen: optional(listenAddress, 'where to serve /healthz, /readyz and /metrics'),
};
