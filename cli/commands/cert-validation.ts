import { runService, serviceSettings } from '#libs/service';
import { startCertValidation } from '#services/cert-validation/service';
import { certValidationSettings } from '#services/cert-validation/settings';
import { defineCommand, EXIT_YES } from '../command';

export const command = defineCommand({
  usage: 'cert-validation',
  summary: 'Serve certificate validation over gRPC',
  example: 'mixcascade cert-validation --trust trust --grpc-listen 0.0.0.0:7280 --key tls.key --cert tls.crt',
  settings: { ...certValidationSettings, ...serviceSettings },
  async run(settings) {
    await runService('cert-validation', settings, (context) => startCertValidation(settings, context));
    return EXIT_YES;
  },
});
