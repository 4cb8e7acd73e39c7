// Events between replicas, in process or on NATS.
export { Bus } from './bus';
export { busSettings, openBus, readRoots } from './settings';
