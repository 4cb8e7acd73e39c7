import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { openBus } from '#libs/bus';
import { type DatabaseView, type Entry, openStore } from '#libs/database';
import type { Dial, RandomBytes } from '#libs/forwarding';
import { startHttpServer } from '#libs/http';
import { type Address, dialTcp } from '#libs/net';
import { watchIdentity } from '#libs/pki/formats';
import { type RunningService, type ServiceContext, startWithUndo, type Undo } from '#libs/service';
import { addGauge } from '#libs/telemetry';
import { Challenges } from './challenges';
import { Distribution } from './distribution';
import { forwarderKind, shareKind } from './entries';
import { startGrpcApi } from './grpc-api';
import { drawCaptcha } from './image/draw';
import { Keys } from './keys';
import { limiter } from './limits';
import { startMailListener } from './mail/listener';
import { relaySender } from './mail/relay';
import { Responder } from './mail/responder';
import { attendant } from './outcomes';
import { CHECK_TIMEOUT_MS, ForwarderRegistry } from './registry';
import { checkSettings, type ForwarderCaptchaSettings } from './settings';
import { webRoutes } from './web/routes';

const READINESS_POLL_MS = 250;
/** Each further bit doubles the search, which at this many takes about a minute. */
const MAX_QUICK_EXTRA_BITS = 22;

/** What a test may replace. */
export interface ForwarderCaptchaParts {
  /** Gives the challenges' keys, and nothing else. */
  readonly random?: RandomBytes;
  readonly draw?: (text: string) => Buffer;
  readonly dial?: Dial;
  readonly now?: () => number;
  readonly checkTimeoutMs?: number;
  readonly connectionAgeMs?: number;
}

export interface RunningForwarderCaptcha extends RunningService {
  readonly addresses: { readonly grpc: Address; readonly web: Address; readonly smtp?: Address };
}

export async function startForwarderCaptcha(
  settings: ForwarderCaptchaSettings,
  context: ServiceContext,
  parts: ForwarderCaptchaParts = {},
): Promise<RunningForwarderCaptcha> {
  checkSettings(settings);
  warnOfRisks(settings, context);
  return startWithUndo((undo) => assemble(settings, context, parts, undo));
}

async function assemble(
  settings: ForwarderCaptchaSettings,
  { log, metrics }: ServiceContext,
  parts: ForwarderCaptchaParts,
  undo: Undo,
): Promise<Omit<RunningForwarderCaptcha, 'stop'>> {
  const { random = randomBytes, dial = dialTcp, now = Date.now, checkTimeoutMs = CHECK_TIMEOUT_MS } = parts;
  const {
    key,
    cert,
    trustedProxies,
    proxyProtocol,
    privateRanges,
    smtpListen,
    mailAddress: own,
    mailRelay,
  } = settings;

  const onError = ({ message }: Error): void =>
    log.warn({ cause: message }, 'keeping the earlier certificate');
  const identity =
    key === undefined || cert === undefined ? undefined : await watchIdentity(key, cert, { onError });
  undo(() => identity?.close());
  const bus = await openBus(settings, log);
  undo(() => bus.close());
  const store = await openStore(settings, { bus, log, now });
  undo(() => store.close());

  const keys = new Keys(settings.distributionKey ?? randomBytes(32).toString('hex'));
  const [forwarders, shares] = [store.open(forwarderKind(keys)), store.open(shareKind(keys))];
  const limit = limiter(store, keys);
  const attend = attendant(metrics, log);
  const registry = new ForwarderRegistry({
    forwarders,
    keys,
    limit,
    privateRanges,
    dial,
    now,
    checkTimeoutMs,
  });
  const distribution = new Distribution({ forwarders, shares, keys, periodMs: settings.period, now });
  const challenges = new Challenges({
    distribution,
    limit,
    maxPerNetwork: settings.maxChallengesPerNetwork,
    bits: settings,
    random,
    draw: parts.draw ?? drawCaptcha,
  });
  addCount(metrics, 'forwarders', 'Registered forwarders', forwarders);
  addCount(
    metrics,
    'requesters',
    'Networks and mailboxes that were shown a forwarder in this period',
    shares,
  );

  const grpc = await startGrpcApi({
    address: settings.grpcListen,
    identity,
    trustedProxies,
    proxyProtocol: proxyProtocol.includes('grpc'),
    registry,
    challenges,
    attend,
    connectionAgeMs: parts.connectionAgeMs,
    log,
  });
  undo(() => {
    registry.stop();
    return grpc.stop();
  });
  const routes = webRoutes({ trustedProxies, mailAddress: own?.address, challenges, attend });
  const web = await startHttpServer(settings.webListen, { flag: '--web-listen', log }, routes);
  undo(() => web.stop());

  let smtp: Address | undefined;
  if (smtpListen !== undefined && own !== undefined && mailRelay !== undefined) {
    const send = relaySender(
      { ...mailRelay, password: settings.mailRelayPassword ?? mailRelay.password },
      own,
      log,
    );
    const responder = new Responder({
      own,
      senderDomains: settings.mailSenderDomains,
      challenges,
      limit,
      attend,
      send,
    });
    const proxies = proxyProtocol.includes('smtp') ? trustedProxies : [];
    const listener = await startMailListener({
      address: smtpListen,
      own,
      proxies,
      lifetimeMs: parts.connectionAgeMs,
      onMail: (...mail) => responder.take(...mail),
    });
    undo(() => listener.stop());
    smtp = listener.address;
  }

  const showReadiness = (): void => grpc.setServing(store.whyNotReady() === undefined);
  const poller = setInterval(showReadiness, READINESS_POLL_MS).unref();
  showReadiness();
  undo(() => {
    clearInterval(poller);
    grpc.setServing(false);
    web.drain();
    return sleep(settings.drainDelay);
  });
  return {
    addresses: { grpc: grpc.address, web: web.address, smtp },
    whyNotReady: () => store.whyNotReady(),
  };
}

function addCount(
  metrics: ServiceContext['metrics'],
  name: string,
  help: string,
  entries: Pick<DatabaseView<Entry>, 'count'>,
): void {
  addGauge(metrics, `mixcascade_forwarder_captcha_${name}`, help, () => entries.count());
}

function warnOfRisks(settings: ForwarderCaptchaSettings, { log }: ServiceContext): void {
  if (settings.key === undefined) {
    log.warn(
      'without --key and --cert gRPC has no TLS, so forwarders register only through a proxy that adds it',
    );
  }
  if (settings.smtpListen !== undefined && settings.mailSenderDomains.length === 0) {
    log.warn(
      'without --mail-sender-domains, whoever owns a domain has mailboxes enough to list all forwarders',
    );
  }
  if (settings.extraBits > MAX_QUICK_EXTRA_BITS) {
    log.warn(
      `with --extra-bits above ${MAX_QUICK_EXTRA_BITS}, each answer costs a user minutes or more of search`,
    );
  }
}
