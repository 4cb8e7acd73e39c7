import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { eventually, startProgram } from '#tests/support/processes';

const DEVICE = 'delayed';

/**
 * Gives all IPv4 traffic a round trip of `linkMs`, and that of 127.0.2.0/24 one of `distantMs`. IPv6 stays
 * without delay, for a program's way to its proxy. It needs Go, and a network namespace of its own.
 */
export async function addDistance(cleanup, { linkMs, distantMs }) {
  if (Object.keys(networkInterfaces()).join() !== 'lo') throw new Error('this is no namespace of its own');
  const program = join(cleanup.folder(), 'delay-line');
  execFileSync('go', ['build', '-o', program, join(__dirname, 'delay-line/main.go')]);
  const line = startProgram(program, [DEVICE, `${linkMs / 2}`, `${distantMs / 2}`]);
  cleanup.add(() => line.stop());
  await eventually(() => line.stdout.includes('ready'));

  // The packets come back in through a device that is not loopback, from addresses that are.
  for (const scope of ['all', DEVICE]) {
    for (const [name, value] of Object.entries({ route_localnet: 1, accept_local: 1, rp_filter: 0 }))
      writeFileSync(`/proc/sys/net/ipv4/conf/${scope}/${name}`, `${value}`);
  }
  const commands = [
    `link set ${DEVICE} up txqueuelen 10000`,
    `route add table 20 127.0.0.0/8 dev ${DEVICE} src 127.0.0.1`,
    'rule add priority 30 table local',
    'rule add priority 20 iif lo table 20',
    'rule delete priority 0',
  ];
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  execFileSync('ip', ['-batch', '-'], { input: `${commands.join('\n')}\n`, env });
}
