import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';

export const ROOT = join(__dirname, '../..');

/** The Dockerfile's targets, without the stages that they share. */
export function imageNames() {
  const stages = readFileSync(join(ROOT, 'deploy/Dockerfile'), 'utf8').matchAll(/^FROM .* AS (.*)/gm);
  return [...stages].map(([, name]) => name).filter((name) => !['build', 'service'].includes(name));
}

/** Runs `make images` or `make push` for the environment's REPOSITORY and TAG, and gives the images. */
export function makeImages(target, variables = []) {
  const { REPOSITORY, TAG } = process.env;
  const args = ['--no-print-directory', target, `REPOSITORY=${REPOSITORY}`, `TAG=${TAG}`, ...variables];
  execFileSync('make', args, { cwd: ROOT, stdio: 'inherit' });
  return imageNames().map((name) => `${REPOSITORY}/${name}:${TAG}`);
}
