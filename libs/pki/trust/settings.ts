import { path, required, requiredList } from '#libs/settings';

export const identitySettings = {
  key: required(path, 'the private key; reloaded when it changes'),
  cert: required(path, "the key's certificate, followed by its operator's; reloaded when it changes"),
};

export const trustSettings = {
  trust: requiredList(path, 'the trust store: files, folders or ZIPs of roots and CRLs'),
};
