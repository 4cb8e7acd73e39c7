import { runService, serviceSettings } from '#libs/service';
import { startMix } from '#services/mix/service';
import { mixSettings } from '#services/mix/settings';
import { defineCommand, EXIT_YES } from '../command';

export const command = defineCommand({
  usage: 'mix',
  summary: 'Run one mix of a cascade',
  example:
    'mixcascade mix --cascade-name Alps --position 1 --mixes 2 --key mix.key --cert mix.crt --trust trust \\\n' +
    '    --entry-listen 0.0.0.0:6544 --entry-address mix.example.org:6544 --link-listen 0.0.0.0:6545 \\\n' +
    '    --next exit.example.net:6545 --next-pin FINGERPRINT',
  settings: { ...mixSettings, ...serviceSettings },
  async run(settings) {
    await runService('mix', settings, (context) => startMix(settings, context));
    return EXIT_YES;
  },
});
