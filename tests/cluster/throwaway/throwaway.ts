// Prepares the images and programs of the throwaway cluster, and runs a command beside it.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { goPrograms, isInstalled } from '../programs';
import { CNI_PLUGINS } from './settings';

/** Debian's packages, by a program in each. */
const PACKAGES = {
  buildah: 'buildah',
  containerd: 'containerd',
  runc: 'runc',
  etcd: 'etcd-server',
  dnsmasq: 'dnsmasq-base',
  catatonit: 'catatonit',
  iptables: 'iptables',
  ipset: 'ipset',
  conntrack: 'conntrack',
  ip: 'iproute2',
  openssl: 'openssl',
  [`${CNI_PLUGINS}/bridge`]: 'containernetworking-plugins',
};

/** Gives the command's exit status. */
export function runBesideThrowawayCluster(command) {
  checkMachine();
  const programs = ['kubernetes', 'kube-router'].map(goPrograms);
  process.env.PATH = [...programs, process.env.PATH].join(delimiter);
  const folder = mkdtempSync(join(tmpdir(), 'mixcascade-e2e-'));
  try {
    const script = (name, ...args) => [process.execPath, '--import=tsx', join(__dirname, name), ...args];
    const images = join(folder, 'images');
    // Buildah leaves its mounts behind when a build fails.
    execFileSync('unshare', ['--mount', ...script('build.ts', folder, images)], { stdio: 'inherit' });
    const args = [folder, ...script('node.ts', images, ...command)];
    return spawnSync(join(__dirname, 'isolate.sh'), args, { stdio: 'inherit' }).status ?? 1;
  } finally {
    rmSync(folder, { recursive: true, force: true, maxRetries: 10 });
  }
}

function checkMachine() {
  const isFit = process.arch === 'x64' && process.getuid?.() === 0 && existsSync('/sys/fs/cgroup/memory');
  if (!isFit) {
    throw new Error(
      'The throwaway cluster needs root on Linux, amd64 and cgroup v1. Elsewhere, name a cluster:\n\n' +
        '    kind create cluster && make e2e KUBE_CONTEXT=kind-kind',
    );
  }
  const missing = Object.entries(PACKAGES).flatMap(([program, name]) => (isInstalled(program) ? [] : [name]));
  if (missing.length > 0) {
    const command = `apt-get install --no-install-recommends ${missing.join(' ')}`;
    throw new Error(`The throwaway cluster needs more programs. Install them with\n\n    ${command}`);
  }
}
