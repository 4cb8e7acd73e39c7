// Logs and metrics.
export { addGauge } from './gauge';
export { createLogger, type Logger, silentLogger } from './logger';
