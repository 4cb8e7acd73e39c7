import { runService, serviceSettings } from '#libs/service';
import { startInfoService } from '#services/infoservice/infoservice';
import { infoServiceSettings } from '#services/infoservice/settings';
import { defineCommand, EXIT_YES } from '../command';

export const command = defineCommand({
  usage: 'infoservice',
  summary: 'Run one replica of the directory of cascades',
  example:
    'mixcascade infoservice --key info.key --cert info.crt --cert-validation 127.0.0.1:7280 \\\n' +
    '    --grpc-listen 0.0.0.0:6543 --web-listen 0.0.0.0:8080 --public-address info.example.org:6543',
  settings: { ...infoServiceSettings, ...serviceSettings },
  async run(settings) {
    await runService('infoservice', settings, (context) => startInfoService(settings, context));
    return EXIT_YES;
  },
});
