import { explaining, InputError, readTextFile } from '#libs/input';
import { parseServerUrl, type ServerUrl } from '#libs/net';
import type { SettingsOf, ValueKind } from '#libs/settings';
import { flagName, optional, path, secret, withDefault } from '#libs/settings';
import type { Logger } from '#libs/telemetry';
import { Bus } from './bus';
import { inProcessTransport } from './transport';

const NATS_PORT = 4222;
const MAX_CA_BYTES = 1024 * 1024;

const natsUrl: ValueKind<ServerUrl> = {
  placeholder: 'URL',
  secret: true,
  parse: (text) => parseServerUrl(text, { nats: NATS_PORT, tls: NATS_PORT }),
};

/** The name stands in NATS subjects and Redis keys, where other characters have a meaning. */
const installationName: ValueKind<string> = {
  placeholder: 'NAME',
  parse(text) {
    if (/^[\w-]{1,128}$/.test(text)) return text;
    throw new InputError('it must be at most 128 letters, digits, "-" and "_"');
  },
};

export const busSettings = {
  installation: withDefault(installationName, 'default', 'keeps apart those who share a Redis or a NATS'),
  natsUrl: optional(
    natsUrl,
    'the NATS that tells replicas of changes: nats://[USER:PASSWORD@]HOST or tls://…',
  ),
  natsPassword: optional(secret, "the password of the URL's user, or a token if it names none"),
  natsCa: optional(path, "PEM roots for NATS's certificate, in place of the system's"),
};

/** Gives a bus on NATS, or within the process if no NATS is set. It connects in the background. */
export async function openBus(settings: SettingsOf<typeof busSettings>, log: Logger): Promise<Bus> {
  const { installation, natsUrl, natsPassword, natsCa } = settings;
  if (natsUrl === undefined) return new Bus(installation, inProcessTransport());
  const { NatsTransport } = await import('./nats');
  const options = {
    url: { ...natsUrl, password: natsPassword ?? natsUrl.password },
    ca: await readRoots('natsCa', natsCa),
    subject: `mixcascade.${installation}`,
    log,
  };
  return new Bus(installation, (listener) => new NatsTransport(options, listener));
}

/**
 * Reads the PEM roots that the setting `key` names. TLS libraries take any text for an empty list of them.
 */
export function readRoots(key: string, file: string | undefined): Promise<string | undefined> {
  return explaining(flagName(key), async () => {
    const pem = file === undefined ? undefined : await readTextFile(file, MAX_CA_BYTES);
    if (pem?.includes('-----BEGIN CERTIFICATE-----') === false)
      throw new InputError('it holds no PEM certificate');
    return pem?.replace(/^[ \t]+|[ \t]+$/gm, '');
  });
}
