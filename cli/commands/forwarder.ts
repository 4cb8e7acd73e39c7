import { homedir } from 'node:os';
import { join } from 'node:path';
import { runService } from '#libs/service';
import { optional, path } from '#libs/settings';
import { startForwarder } from '#services/forwarder/forwarder';
import { forwarderSettings } from '#services/forwarder/settings';
import { defineCommand, EXIT_YES, print } from '../command';

const IDENTITY_FILE_IN_HOME = '.mixcascade/forwarder.json';

export const command = defineCommand({
  usage: 'forwarder',
  summary: "Volunteer to pass blocked users' encrypted connections on to cascades",
  example:
    'mixcascade forwarder --trust roots/ --infoservice info.example.org:6543 ' +
    '--forwarder-captcha forwarders.example.org:6560',
  settings: {
    ...forwarderSettings,
    identityFile: optional(
      path,
      `${forwarderSettings.identityFile.help}; ~/${IDENTITY_FILE_IN_HOME} without it`,
    ),
  },
  async run(given) {
    const settings = { ...given, identityFile: given.identityFile ?? join(homedir(), IDENTITY_FILE_IN_HOME) };
    const onInvitation = settings.invite ? print : undefined;
    await runService('forwarder', settings, (context) => startForwarder(settings, context, { onInvitation }));
    return EXIT_YES;
  },
});
