import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatAddress } from '#libs/net';
import { eventually, freePort, startProgram } from '#tests/support/processes';
import { socksConnect } from '#tests/support/sockets';

const BOOT_ATTEMPT_MS = 20_000;
const BOOT_ATTEMPTS = 8;
/**
 * The default scheduler, KIST, paces writes for links that loopback is not. `TOR_SCHEDULER` tries another.
 */
const FASTEST = [`Schedulers ${process.env.TOR_SCHEDULER ?? 'Vanilla'}`];
/** Three relays have no second path for Conflux, and a circuit that has carried bulk for long grows slow. */
const FASTEST_CLIENT = [...FASTEST, 'ConfluxEnabled 0', 'MaxCircuitDirtiness 10'];

/**
 * Tor's test network lets its relays connect anywhere, so it runs only where there is nothing but loopback.
 * This runs the script again in such a namespace and ends the process, or returns why Tor must be left out.
 */
export function enterLoopbackNamespace() {
  if (Object.keys(networkInterfaces()).join() === 'lo' && process.env.BENCH_TOR) return undefined;
  const tor = spawnSync('sh', ['-c', 'command -v tor'], { encoding: 'utf8' }).stdout.trim();
  if (tor === '')
    return 'it is not on the PATH; on Debian, `sudo apt-get install tor && sudo systemctl disable --now tor`';
  const enter = [
    process.getuid() === 0 ? '-n' : '-rn',
    'sh',
    '-c',
    'PATH=$PATH:/usr/sbin; ip link set lo up && exec "$@"',
    'sh',
  ];
  if (spawnSync('unshare', [...enter, 'true']).status !== 0)
    return 'no network namespace can be made here (unshare and ip)';
  const again = [process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  process.exit(
    spawnSync('unshare', [...enter, ...again], { stdio: 'inherit', env: { ...process.env, BENCH_TOR: tor } })
      .status ?? 1,
  );
}

/** Three relays, which are also the authorities. */
export async function startTor(cleanup, originPort) {
  const [tor, folder] = [process.env.BENCH_TOR, cleanup.folder()];
  const relays = [];
  for (const name of ['a', 'b', 'c']) relays.push(await prepareAuthority(tor, join(folder, name), name));
  const shared = [
    'TestingTorNetwork 1',
    'Log notice stdout',
    'ShutdownWaitLength 0',
    ...relays.map(({ line }) => line),
  ];
  const start = (data, lines) => {
    mkdirSync(data, { recursive: true, mode: 0o700 });
    writeFileSync(join(data, 'torrc'), [...shared, `DataDirectory ${data}`, ...lines, ''].join('\n'));
    const program = startProgram(tor, ['--defaults-torrc', join(data, 'none'), '-f', join(data, 'torrc')]);
    cleanup.add(() => program.stop('SIGKILL'));
    return program;
  };
  const running = relays.map(({ data, name, orPort, dirPort }) =>
    start(data, [
      ...[
        `Nickname ${name}`,
        'Address 127.0.0.1',
        `ORPort 127.0.0.1:${orPort}`,
        `DirPort 127.0.0.1:${dirPort}`,
      ],
      ...[
        'SocksPort 0',
        'ContactInfo none',
        'AuthoritativeDirectory 1',
        'V3AuthoritativeDirectory 1',
        'AssumeReachable 1',
      ],
      ...[
        'V3AuthVotingInterval 20',
        'V3AuthVoteDelay 4',
        'V3AuthDistDelay 4',
        'TestingV3AuthInitialVotingInterval 20',
      ],
      ...['TestingV3AuthInitialVoteDelay 4', 'TestingV3AuthInitialDistDelay 4', 'V3AuthNIntervalsValid 1000'],
      ...[
        'TestingDirAuthVoteExit *',
        'TestingDirAuthVoteGuard *',
        'ExitRelay 1',
        'ExitPolicyRejectPrivate 0',
      ],
      ...['ExitPolicy accept *:*', 'ServerDNSDetectHijacking 0', 'ServerDNSAllowBrokenConfig 1', ...FASTEST],
    ]),
  );
  let users = 0;
  // A client that asks before there is a consensus backs off for minutes, so it is started anew instead.
  const addUser = async (lines = [], proxyHost = '127.0.0.1') => {
    for (let attempt = 1; ; attempt++) {
      const port = await freePort();
      const client = start(join(folder, `user-${++users}`), [
        `SocksPort ${formatAddress({ host: proxyHost, port })}`,
        ...FASTEST_CLIENT,
        ...lines,
      ]);
      const connect = () => socksConnect(port, '127.0.0.1', originPort, proxyHost);
      const works = async () => client.stdout.includes('Bootstrapped 100%') && (await connect()).destroy();
      // `eventually` waits for a try to settle, and a connection through Tor may never do so.
      const outcome = eventually(works, BOOT_ATTEMPT_MS).catch(() => false);
      if (await Promise.race([outcome, sleep(BOOT_ATTEMPT_MS, false)]))
        return { pid: client.child.pid, port, connect };
      await client.stop('SIGKILL');
      if (attempt === BOOT_ATTEMPTS) throw new Error(`Tor did not start:\n${client.stdout}`);
    }
  };
  return { name: 'Tor', addUser, relayPids: running.map(({ child }) => child.pid) };
}

async function prepareAuthority(tor, data, name) {
  const [orPort, dirPort, keys] = [await freePort(), await freePort(), join(data, 'keys')];
  mkdirSync(keys, { recursive: true, mode: 0o700 });
  const run = (program, args) => {
    const { status, stdout, stderr } = spawnSync(program, args, { cwd: keys, input: '\n', encoding: 'utf8' });
    if (status !== 0) throw new Error(`${program} failed: ${stdout}${stderr}`);
  };
  run(join(dirname(realpathSync(tor)), 'tor-gencert'), [
    '--create-identity-key',
    '-m',
    '12',
    '-a',
    `127.0.0.1:${dirPort}`,
    '--passphrase-fd',
    '0',
  ]);
  run(tor, [
    '--defaults-torrc',
    'none',
    '-f',
    '-',
    '--list-fingerprint',
    '--ORPort',
    '1',
    '--DataDirectory',
    data,
  ]);
  const [, identity] = /fingerprint (\w+)/.exec(readFileSync(join(keys, 'authority_certificate'), 'utf8'));
  const fingerprint = readFileSync(join(data, 'fingerprint'), 'utf8').trim().split(' ')[1];
  const line = `DirAuthority ${name} orport=${orPort} no-v2 v3ident=${identity} 127.0.0.1:${dirPort} ${fingerprint}`;
  return { data, name, orPort, dirPort, line };
}
