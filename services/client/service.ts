import { InputError } from '#libs/input';
import { formatAddress, parseAddress, port } from '#libs/net';
import { terminalLanguage } from '#libs/presentation';
import type { RunningService, ServiceContext } from '#libs/service';
import { list, oneOf, type SettingsOf, type ValueKind, withDefault } from '#libs/settings';
import { addGauge } from '#libs/telemetry';
import { Client } from './client';
import { CascadeError } from './errors';
import { MESSAGES } from './messages';
import { startProxy } from './proxy/proxy';
import { reportChanges } from './report';
import type { CohortStatus } from './session/session';
import { connectionSettings } from './settings';

const host: ValueKind<string> = {
  placeholder: 'HOST',
  parse(text) {
    const address = parseAddress(text, { port: -1 });
    if (address.port !== -1) throw new InputError('it takes no port; that is --proxy-port');
    return address.host;
  },
};

export const clientSettings = {
  ...connectionSettings,
  proxyPort: withDefault(port, '1080', "the proxy's port; 0 picks a free one"),
  proxyHost: withDefault(host, '127.0.0.1', "the proxy's address; whoever can reach it can use it"),
  isolate: withDefault(
    oneOf(['destination', 'connection']),
    'destination',
    'what gets a channel of its own: each host and port, for each set of proxy credentials, or each connection',
  ),
  earlyPorts: list(
    port,
    'ports for which the proxy answers before the last mix has connected; a refusal is then a reset',
    '443,465,853,993,995',
  ),
};

/** The proxy, on a client of its own. `tell` gets lines for the user. */
export async function startClient(
  settings: SettingsOf<typeof clientSettings>,
  { log, metrics }: ServiceContext,
  tell: (line: string) => void,
): Promise<RunningService> {
  const client = await Client.start(settings, log);
  const address = { host: settings.proxyHost, port: settings.proxyPort };
  const proxy = await startProxy(address, (target, { identity, showsRefusal }) =>
    client.open(target.host, target.port, {
      shareKey: settings.isolate === 'destination' ? identity : undefined,
      early: showsRefusal || settings.earlyPorts.includes(target.port),
    }),
  );
  const language = terminalLanguage();
  tell(MESSAGES[language].listening(formatAddress(proxy.address)));
  reportChanges(client, settings.minUsers, language, tell);

  const gauge = (name: string, help: string, read: () => number): void =>
    addGauge(metrics, `mixcascade_client_${name}`, help, read);
  gauge('connected', 'Whether a cascade takes new streams.', () => Number(client.session !== undefined));
  gauge(
    'cascade_users',
    "The cascade's users, by the first mix's count, or under lockstep the cohort's.",
    () => client.session?.users ?? 0,
  );
  const cohortGauge = (name: string, help: string, field: keyof CohortStatus): void =>
    gauge(name, `Under lockstep: ${help}`, () => Number(client.session?.cohort?.[field] ?? 0));
  cohortGauge('spending_bytes_per_second', 'what the link has lately carried.', 'bytesPerSecond');
  cohortGauge('disturbed', 'whether stalls or early ends of slices are frequent.', 'isDisturbed');
  return {
    addresses: { proxy: proxy.address },
    whyNotReady() {
      if (client.session === undefined) return new CascadeError('no-cascade', client.whyNotConnected).message;
      return client.hasEnoughUsers ? undefined : MESSAGES.en.failures['too-few-users'];
    },
    stop() {
      client.removeAllListeners('change');
      proxy.close();
      client.close();
      return Promise.resolve();
    },
  };
}
