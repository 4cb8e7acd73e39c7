// Making keys, certificates, requests and CRLs.
export { Authority, stemOf } from './authority';
export { checkedCountry, checkedNamePart, type SubjectName } from './encode';
export * from './issue';
export { createRequest, readRequest } from './request';
