// The trust store: roots by class, with intermediates and CRLs.
export { groupBy } from './group-by';
export { identitySettings, trustSettings } from './settings';
export { loadTrustStore, TrustStore, watchTrustStore } from './trust-store';
