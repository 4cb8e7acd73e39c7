// Signed documents, and the descriptor that makes a cascade of them.
export * from './cascade';
export { formatDescriptor, readDescriptorFile } from './descriptor-file';
export * from './document';
export { countOperators, holderOf, holderView, type HolderView, type PathStep } from './holder';
