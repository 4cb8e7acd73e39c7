// Announcing to InfoServices, and reading and choosing from their lists.
export * from './announcement';
export { Announcer } from './announcer';
export { CascadeChooser, eligibleCascades, SHORT_ID_LENGTH } from './choice';
export { InfoServiceConnection, InfoServiceError, type Trust } from './connection';
export { channelOptions, explain, infoServiceCredentials } from './credentials';
export { CascadeDirectory, type CascadeList, type ListedCascade } from './directory';
export * from './kinds';
export { MAX_LOAD_SAMPLES, USER_STEP } from './load';
export { Outbox } from './outbox';
export { Publisher } from './publisher';
export * from './settings';
