import { randomBytes } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import type { Server } from 'node:net';
import { formatInvitation, invitationTo, SECRET_BYTES } from '#libs/forwarding';
import { CascadeDirectory } from '#libs/infoservice-client';
import { explaining } from '#libs/input';
import { type Address, dialTcp, type IpAddress, listen } from '#libs/net';
import { watchTrustStore } from '#libs/pki/trust';
import type { RunningService, ServiceContext } from '#libs/service';
import { CaptchaRoute } from './captcha-route';
import { type CascadeSource, KnownCascades } from './cascades';
import { dialFirstMix, type Network } from './first-mix';
import { createHttpsServer } from './https-server';
import { createIdentity, loadIdentity } from './identity';
import { Registration, RENEWAL_INTERVAL_MS } from './registration';
import { Relay } from './relay';
import { ALL_ADDRESSES, checkSettings, type ForwarderSettings } from './settings';

export interface ForwarderParts extends Partial<Network> {
  /** Gets the invitation line once the address is known, and again whenever it changes. */
  readonly onInvitation?: (line: string) => void;
  /** The rest is what a test may replace. */
  readonly source?: CascadeSource;
  readonly renewalIntervalMs?: number;
  readonly loginTimeoutMs?: number;
}

export interface RunningForwarder extends RunningService {
  readonly addresses: { readonly forward: Address };
}

/** Without `identityFile`, the key and the secret last only as long as this forwarder. */
export async function startForwarder(
  settings: ForwarderSettings,
  { log, metrics }: ServiceContext,
  parts: ForwarderParts = {},
): Promise<RunningForwarder> {
  checkSettings(settings);
  const { forwarderCaptcha, identityFile, publicIp } = settings;
  const {
    dial = dialTcp,
    resolve = resolveName,
    renewalIntervalMs = RENEWAL_INTERVAL_MS,
    loginTimeoutMs,
  } = parts;
  const identity = await explaining('--identity-file', () =>
    identityFile === undefined ? createIdentity() : loadIdentity(identityFile),
  );
  const onError = ({ message }: Error): void =>
    log.warn({ cause: message }, 'keeping the earlier trust store');
  const trust = await explaining('--trust', () => watchTrustStore(settings.trust, { onError }));

  const relay = new Relay({
    bytesPerSecond: settings.bandwidth,
    maxConnections: settings.maxConnections,
    cascades: () => cascades.list(),
    dialFirstMix: (cascade, signal) =>
      dialFirstMix(cascade, settings.privateRanges, { dial, resolve }, signal),
    metrics,
  });
  const checkSecret = randomBytes(SECRET_BYTES);
  const { server, unauthenticated } = createHttpsServer({
    identity,
    checkSecret,
    loginTimeoutMs,
    onUser: (request, response) => relay.serve(request, response),
  });
  const address = await listenWidely(server, settings.forwardListen).catch((error: unknown) => {
    trust.close();
    throw error;
  });

  const access = { port: settings.publicPort ?? address.port, pin: identity.pin, secret: identity.secret };
  let invitation: string | undefined;
  const invite = (addresses: readonly IpAddress[]): void => {
    const line = formatInvitation(invitationTo(publicIp.length > 0 ? publicIp : addresses, access));
    if (line !== invitation) parts.onInvitation?.((invitation = line));
  };
  const source = parts.source ?? new CascadeDirectory({ addresses: settings.infoservice, trust, log });
  const cascades = new KnownCascades(source, settings.privateRanges, log, () => registration?.wake());
  const registration: Registration | undefined =
    forwarderCaptcha &&
    new Registration({
      request: { ...access, checkSecret },
      routes: () => CaptchaRoute.all(forwarderCaptcha, trust, resolve),
      isUseful: () => cascades.whyNone() === undefined,
      onAddresses: invite,
      intervalMs: renewalIntervalMs,
      log,
    });
  if (publicIp.length > 0) invite(publicIp);

  return {
    addresses: { forward: address },
    whyNotReady: () => cascades.whyNone() ?? registration?.whyNot,
    async stop(): Promise<void> {
      cascades.close();
      await registration?.stop();
      server.close();
      unauthenticated.dropAll();
      relay.dropAll();
      trust.close();
    },
  };
}

async function resolveName(host: string): Promise<string[]> {
  return (await lookup(host, { all: true })).map(({ address }) => address);
}

/** On a machine without IPv6, "all addresses" are those of IPv4. */
async function listenWidely(server: Server, address: Address): Promise<Address> {
  const flag = '--forward-listen';
  try {
    return await listen(server, address, flag);
  } catch (error) {
    if (address.host !== ALL_ADDRESSES) throw error;
    return listen(server, { ...address, host: '0.0.0.0' }, flag);
  }
}
