// A service's life: start, health and shutdown.
export { type RunningService, runService, type ServiceContext } from './run';
export { drainDelaySetting, logLevelSetting, serviceSettings } from './settings';
export { stopRequested } from './shutdown';
export { startWithUndo, type Undo } from './undo';
