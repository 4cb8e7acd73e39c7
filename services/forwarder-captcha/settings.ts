import { storeSettings } from '#libs/database';
import { areKeyBitsValid, DEFAULT_CAPTCHA_PORT, MAX_KEY_BITS, privateRangesSetting } from '#libs/forwarding';
import { InputError } from '#libs/input';
import { ipRange, listenAddress } from '#libs/net';
import { drainDelaySetting, serviceSettings } from '#libs/service';
import type { SettingsOf, ValueKind } from '#libs/settings';
import {
  duration,
  flagName,
  integer,
  list,
  oneOf,
  optional,
  path,
  secret,
  withDefault,
} from '#libs/settings';
import { mailAddress, mailDomain } from './mail/mailbox';
import { relayUrl } from './mail/relay';

const MIN_KEY_CHARACTERS = 32;

const distributionKey: ValueKind<string> = {
  ...secret,
  parse(text) {
    if (text.length >= MIN_KEY_CHARACTERS) return text;
    throw new InputError(
      `it must have at least ${MIN_KEY_CHARACTERS} characters; try \`openssl rand -hex 32\``,
    );
  },
};

export const forwarderCaptchaSettings = {
  grpcListen: withDefault(
    listenAddress,
    `127.0.0.1:${DEFAULT_CAPTCHA_PORT}`,
    'where forwarders register, and gRPC callers get challenges',
  ),
  webListen: withDefault(
    listenAddress,
    '127.0.0.1:6561',
    'where to serve the page and /v1/challenge, in plain HTTP',
  ),
  key: optional(path, "the private key for gRPC's TLS, which forwarders insist on; reloaded when it changes"),
  cert: optional(path, "the key's certificate, of the class infoservice, followed by its operator's"),
  distributionKey: optional(
    distributionKey,
    'a random text that all replicas share; it decides who sees which forwarders, and seals them in Redis',
  ),
  period: withDefault(
    duration('1m', '90d'),
    '24h',
    'how long a requester is held to the same three forwarders',
  ),
  captchaBits: withDefault(
    integer(8, MAX_KEY_BITS),
    '48',
    "the key's bits that the image shows; a multiple of 8",
  ),
  extraBits: withDefault(integer(0, MAX_KEY_BITS), '16', "the key's bits that the client finds by search"),
  maxChallengesPerNetwork: withDefault(
    integer(1, 1_000_000),
    '30',
    'the challenges that one network gets in 10 minutes',
  ),
  trustedProxies: list(ipRange, 'the proxies whose X-Forwarded-For and PROXY headers name the caller'),
  proxyProtocol: list(oneOf(['grpc', 'smtp']), 'the listeners on which those proxies send a PROXY header'),
  privateRanges: privateRangesSetting('a forwarder'),
  smtpListen: optional(listenAddress, 'where to take requests by mail; off without it'),
  mailAddress: optional(mailAddress, 'the address that takes those requests, and sends the answers'),
  mailRelay: optional(
    relayUrl,
    'the server that delivers the answers: smtp[s]://[USER:PASSWORD@]HOST[:PORT]',
  ),
  mailRelayPassword: optional(secret, "the password of the URL's user"),
  mailSenderDomains: list(mailDomain, 'the only domains whose mail is answered; all without it'),
  drainDelay: drainDelaySetting,
  ...storeSettings,
  ...serviceSettings,
};

export type ForwarderCaptchaSettings = SettingsOf<typeof forwarderCaptchaSettings>;

type Key = keyof ForwarderCaptchaSettings;

const NEEDS: readonly (readonly [Key, Key])[] = [
  ['key', 'cert'],
  ['cert', 'key'],
  ['redisUrl', 'distributionKey'],
  ['proxyProtocol', 'trustedProxies'],
  ['smtpListen', 'mailAddress'],
  ['smtpListen', 'mailRelay'],
  ['mailAddress', 'smtpListen'],
  ['mailRelay', 'smtpListen'],
  ['mailRelayPassword', 'mailRelay'],
  ['mailSenderDomains', 'smtpListen'],
];

/** Checks what no one setting can show. */
export function checkSettings(settings: ForwarderCaptchaSettings): void {
  const isGiven = (key: Key): boolean => [settings[key] ?? []].flat().length > 0;
  const faults = NEEDS.filter(([key, needed]) => isGiven(key) && !isGiven(needed)).map(
    ([key, needed]) => `${flagName(key)} needs ${flagName(needed)}`,
  );
  if (!areKeyBitsValid(settings)) {
    faults.push(`--captcha-bits must be a multiple of 8, and with --extra-bits make at most ${MAX_KEY_BITS}`);
  }
  const { mailRelay, mailRelayPassword = mailRelay?.password } = settings;
  if (mailRelay !== undefined && (mailRelay.user === undefined) !== (mailRelayPassword === undefined)) {
    faults.push('--mail-relay needs both a user and a password, or neither');
  }
  if (faults.length > 0) throw new InputError(faults.join('\n'));
}
