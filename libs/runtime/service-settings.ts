import { optional, withDefault } from './settings';
import { listenAddress, oneOf } from './values';

export const logLevelSetting = withDefault(
  oneOf(['trace', 'debug', 'info', 'warn', 'error', 'silent']),
  'info',
  'the least severe level that is logged',
);

/** The settings that every service has. */
export const serviceSettings = {
  logLevel: logLevelSetting,
  healthListen: optional(listenAddress, 'where to serve /healthz, /readyz and /metrics'),
};
