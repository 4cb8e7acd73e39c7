import type { SecureContextOptions } from 'node:tls';
import { certificatesToPem, type Identity, tlsIdentity } from '#libs/pki/formats';
import type { TrustStore } from '#libs/pki/trust';

/** The mix's own key and whom it trusts. Both may change while it runs. */
export interface Credentials {
  readonly identity: { readonly current: Identity };
  readonly trust: { readonly current: TrustStore };
}

export function serverTlsOptions({ identity }: Credentials): SecureContextOptions {
  return { ...tlsIdentity(identity.current), minVersion: 'TLSv1.3' };
}

/** OpenSSL checks a neighbour's chain first; `admit` then checks it again, with revocation and the pins. */
export function linkTlsOptions(credentials: Credentials): SecureContextOptions {
  const roots = credentials.trust.current.roots('mix');
  return {
    ...serverTlsOptions(credentials),
    ca: certificatesToPem(roots),
    allowPartialTrustChain: true,
  };
}
