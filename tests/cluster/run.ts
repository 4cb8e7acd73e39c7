// `make e2e`: builds the images, finds or starts a cluster, and runs the *.e2e.ts files against it.
// Arguments go to Jest.
import { execFileSync, spawnSync } from 'node:child_process';
import { delimiter, join } from 'node:path';
import { findHelm } from '../support/helm';
import { makeImages, ROOT } from './images';
import { goPrograms, isInstalled } from './programs';
import { CONTEXT } from './throwaway/settings';
import { runBesideThrowawayCluster } from './throwaway/throwaway';

const { KUBE_CONTEXT: context, REPOSITORY: repository } = process.env;

function supplyImages() {
  execFileSync('kubectl', ['--context', context, 'get', 'nodes'], { stdio: 'inherit' });
  if (repository) return void makeImages('push');
  if (!context.startsWith('kind-'))
    throw new Error(`Set REPOSITORY to a place from which ${context} can pull`);
  const load = ['load', 'docker-image', '--name', context.slice('kind-'.length)];
  execFileSync('kind', [...load, ...makeImages('images', ['BUILDER=docker'])], { stdio: 'inherit' });
}

function main() {
  if (!isInstalled('grpcurl')) process.env.PATH = [goPrograms('grpcurl'), process.env.PATH].join(delimiter);
  Object.assign(process.env, {
    KUBE_CONTEXT: context || CONTEXT,
    REPOSITORY: repository || 'localhost/mixcascade',
    // A new tag for each run, so that no node uses an image that it already has.
    TAG: `e2e-${Date.now()}`,
    HELM: findHelm(),
  });
  const jest = join(ROOT, 'node_modules/.bin/jest');
  const flags = ['--testMatch=**/*.e2e.ts', '--testTimeout=900000', '--runInBand', '--verbose'];
  const args = [...flags, ...process.argv.slice(2)];
  if (!context) return runBesideThrowawayCluster([jest, ...args]);
  supplyImages();
  return spawnSync(jest, args, { stdio: 'inherit' }).status ?? 1;
}

// A terminal's signals reach the child too and end it. This process stays to clean up.
for (const signal of ['SIGINT', 'SIGHUP', 'SIGTERM']) process.on(signal, () => undefined);
try {
  process.exitCode = main();
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
