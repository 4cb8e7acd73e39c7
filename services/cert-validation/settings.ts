import { ipRange, listenAddress } from '#libs/net';
import { trustSettings } from '#libs/pki/trust';
import { duration, list, optional, path, type SettingsOf, toggle, withDefault } from '#libs/settings';
import { DEFAULT_VALIDATION_PORT } from '#libs/validation-client';

export const certValidationSettings = {
  ...trustSettings,
  grpcListen: withDefault(listenAddress, `127.0.0.1:${DEFAULT_VALIDATION_PORT}`, 'where to serve the API'),
  key: optional(path, 'the private key for TLS; reloaded when it changes'),
  cert: optional(path, "the key's certificate, followed by its issuers; reloaded when it changes"),
  clientTrust: list(path, "turns on mutual TLS: the roots and CRLs for callers' certificates"),
  allowPlaintext: toggle('serve without TLS on an address other than loopback'),
  allowRequestRoots: toggle('let a request bring roots of its own'),
  trustedProxies: list(ipRange, 'load balancers that start each connection with a PROXY header'),
  maxConnectionAge: withDefault(duration('1s', '20d'), '1d', 'when a caller is asked to connect anew'),
  requestTimeout: withDefault(
    duration('100ms', '1h'),
    '30s',
    'the longest that a call or handshake may take',
  ),
};

export type CertValidationSettings = SettingsOf<typeof certValidationSettings>;
