// Signed documents, and the descriptor that makes a cascade of them.
export * from './cascade';
export { formatDescriptor, readDescriptorFile } from './descriptor-file';
export * from './document';
export { countOperators, partyOf, partyView, type PartyView, type PathStep } from './holder';
