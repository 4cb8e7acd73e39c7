import type { DetailedPeerCertificate, PeerCertificate } from 'node:tls';
import { MAX_DEPTH } from '#libs/pki/x509';
import type { PathRequest } from './validate';

/** What a TLS peer presented. The leaf is empty if it showed no certificate. */
export function presentedBy(peer: PeerCertificate): Pick<PathRequest, 'leaf' | 'intermediates'> {
  const chain = new Set<Buffer>();
  let certificate: Partial<DetailedPeerCertificate> | undefined = peer;
  // Node links a root to itself.
  while (certificate?.raw !== undefined && chain.size <= MAX_DEPTH && !chain.has(certificate.raw)) {
    chain.add(certificate.raw);
    certificate = certificate.issuerCertificate;
  }
  const [leaf = Buffer.alloc(0), ...intermediates] = chain;
  return { leaf, intermediates };
}
