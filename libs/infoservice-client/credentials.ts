// How to reach a gRPC server whose certificate must be of the class "infoservice".
import { isIP } from 'node:net';
import { createSecureContext } from 'node:tls';
import type { ChannelCredentials, ChannelOptions, ServiceError } from '@grpc/grpc-js';
import { credentials, status } from '@grpc/grpc-js';
import { withBoundedHandshake } from '#libs/grpc/client';
import { printable } from '#libs/input';
import type { Address } from '#libs/net';
import { certificatesToPem } from '#libs/pki/formats';
import { presentedBy, validatePath } from '#libs/pki/path';
import type { TrustStore } from '#libs/pki/trust';

/** The certificate's class identifies the server, and TLS allows no IP address as a server name. */
const NO_SERVER_NAME = 'infoservice.invalid';

/** OpenSSL checks the chain first; our own validation then adds the class's rules and revocation. */
export function infoServiceCredentials(trust: TrustStore): ChannelCredentials {
  const ca = certificatesToPem([...trust.roots('infoservice'), ...trust.intermediates('infoservice')]);
  const context = createSecureContext({ ca, allowPartialTrustChain: true, minVersion: 'TLSv1.3' });
  const tls = credentials.createFromSecureContext(context, {
    checkServerIdentity(_name, certificate) {
      const verdict = validatePath(trust, { ...presentedBy(certificate), documentClass: 'infoservice' });
      return verdict.valid ? undefined : new Error(`its certificate is not valid: ${verdict.message}`);
    },
  });
  return withBoundedHandshake(tls);
}

export function channelOptions({ host }: Address): ChannelOptions {
  return {
    'grpc.use_local_subchannel_pool': 1,
    'grpc.enable_http_proxy': 0,
    'grpc.enable_channelz': 0,
    'grpc.service_config_disable_resolution': 1,
    ...(isIP(host) === 0 ? {} : { 'grpc.ssl_target_name_override': NO_SERVER_NAME }),
  };
}

/** The cause of a failed call, as a person would put it. */
export function explain({ code, details }: ServiceError): string {
  if (code === status.DEADLINE_EXCEEDED) return 'it did not answer in time';
  const fault = /Last error: (?:Error: )?(.*?)\.?\s*(?:Resolution note|$)/s.exec(details)?.[1] ?? details;
  if (/unable to (get|verify)|self.signed certificate/.test(fault)) {
    return 'its certificate is not under a trusted root of the class "infoservice"';
  }
  if (/wrong version number|packet length too long/.test(fault)) {
    return 'it does not speak TLS; give its gRPC port, not its web port';
  }
  return printable(fault.replace(/ \(\d{4}-.*Z\)/, ''), 500);
}
