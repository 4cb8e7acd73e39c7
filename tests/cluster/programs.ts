// Builds the Go programs pinned under programs/, once for all checkouts of a user.
import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

export const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'mixcascade');

export function isInstalled(program) {
  return spawnSync('sh', ['-c', 'command -v "$0"', program]).status === 0;
}

/** Gives the folder that holds the tools of the module programs/`name`. */
export function goPrograms(name) {
  const module = join(__dirname, 'programs', name);
  const pins = readFileSync(join(module, 'go.mod'), 'utf8');
  const folder = join(CACHE, `${name}-${createHash('sha256').update(pins).digest('hex').slice(0, 12)}`);
  if (existsSync(folder)) return folder;
  if (!isInstalled('go')) throw new Error(`Go is needed to build ${name}, and is not installed`);

  console.error(`Building ${name} into ${folder}. This is done once, and can take many minutes.`);
  const draft = `${folder}.${process.pid}`;
  mkdirSync(CACHE, { recursive: true });
  const flags = ['-trimpath', '-gcflags=all=-dwarf=false', `-ldflags=-s -w ${versionFlags(pins)}`];
  execFileSync('nice', ['-n', '19', 'go', 'build', ...flags, '-o', `${draft}/`, 'tool'], {
    cwd: module,
    env: { ...process.env, CGO_ENABLED: '0' },
    stdio: 'inherit',
  });
  renameSync(draft, folder);
  return folder;
}

/** Kubernetes learns its own version from the linker, and Helm checks the chart against it. */
function versionFlags(pins) {
  const [, gitVersion, gitMajor, gitMinor] = /k8s\.io\/kubernetes (v(\d+)\.(\d+)\S*)/.exec(pins) ?? [];
  return Object.entries(gitVersion ? { gitVersion, gitMajor, gitMinor } : {})
    .map(([name, value]) => `-X k8s.io/component-base/version.${name}=${value}`)
    .join(' ');
}
