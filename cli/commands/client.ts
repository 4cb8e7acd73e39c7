import { runService, serviceSettings } from '#libs/service';
import { clientSettings, startClient } from '#services/client/service';
import { defineCommand, EXIT_YES, print } from '../command';

export const command = defineCommand({
  usage: 'client',
  summary: 'Run a SOCKS and HTTP proxy that sends everything through a cascade',
  example: 'mixcascade client --infoservice directory.example.org:6543 --trust trust',
  settings: { ...clientSettings, ...serviceSettings },
  async run(settings) {
    await runService('client', settings, (context) => startClient(settings, context, print));
    return EXIT_YES;
  },
});
