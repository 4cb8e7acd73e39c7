// ASN.1's DER encoding. It knows nothing of certificates.
export { constructed, Der, primitive, Tag } from './reader';
export * from './writer';
