import { terminalLanguage } from '#libs/presentation';
import { duration, withDefault } from '#libs/settings';
import { silentLogger } from '#libs/telemetry';
import { Client } from '#services/client/client';
import { reportChanges } from '#services/client/report';
import { connectionSettings } from '#services/client/settings';
import { defineCommand, EXIT_NO, EXIT_YES, print } from '../command';

export const command = defineCommand({
  usage: 'probe',
  summary: "Build a channel to a cascade's last mix, and say whether it answered",
  example: 'mixcascade probe --infoservice directory.example.org:6543 --trust trust --cascade Alps',
  settings: {
    ...connectionSettings,
    timeout: withDefault(duration('100ms', '1h'), '30s', 'how long to keep trying'),
  },
  async run(settings) {
    const client = await Client.start(settings, silentLogger());
    try {
      await client.connected(settings.timeout);
      reportChanges(client, settings.minUsers, terminalLanguage(), print);
      return client.hasEnoughUsers ? EXIT_YES : EXIT_NO;
    } finally {
      client.removeAllListeners('change').close();
    }
  },
});
