// Entries that expire, in memory or in Redis.
export * from './database';
export { openStore, storeSettings } from './settings';
export * from './transfer';
