import { explaining } from '#libs/input';
import { remoteAddress } from '#libs/net';
import { logLevelSetting } from '#libs/service';
import { path, required, withDefault } from '#libs/settings';
import { createLogger } from '#libs/telemetry';
import { connectKubernetes } from '#services/cluster-keys/kubernetes';
import { plan } from '#services/cluster-keys/plan';
import { reconcile } from '#services/cluster-keys/reconcile';
import { defineCommand, EXIT_YES } from '../command';

export const command = defineCommand({
  usage: 'cluster-keys',
  summary: "Create, renew and revoke a Helm release's keys; the chart runs this in a Job",
  example: 'mixcascade cluster-keys --plan "$(cat plan.json)"',
  settings: {
    plan: required(plan, 'the Secrets to fill; the chart of the same version writes it'),
    apiServer: withDefault(remoteAddress(443), 'kubernetes.default.svc', 'the Kubernetes API'),
    serviceAccount: withDefault(
      path,
      '/var/run/secrets/kubernetes.io/serviceaccount',
      "the folder with the account's token, ca.crt and namespace",
    ),
    logLevel: logLevelSetting,
  },
  async run(settings) {
    const objects = await explaining('--service-account', () =>
      connectKubernetes(settings.apiServer, settings.serviceAccount),
    );
    await reconcile(settings.plan, objects, createLogger('cluster-keys', settings.logLevel));
    return EXIT_YES;
  },
});
