import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { formatAddress } from '#libs/net';
import { readiness, startCascade } from '../support/cascade';
import { DirectoryWorld } from '../support/directory';
import { KNOWN_TEXT, mailFlags, sendMail, startCaptcha, startMailRelay } from '../support/forwarding';
import { writeIdentity } from '../support/pki';
import { Cleanup, eventually, runCli, startService } from '../support/processes';
import { digestOf, noise, socksConnect, startTcpServer } from '../support/sockets';

const DOWNLOAD_BYTES = 2_000_000;
const RECORDER = { NODE_OPTIONS: `--require "${join(__dirname, '../support/record-connections.js')}"` };

const cleanup = new Cleanup();
let cascade, captcha, relay, forwarder, site, infoService;

async function startForwarder() {
  const started = await startService(
    cleanup,
    [
      ...['forwarder', '--infoservice', infoService, '--trust', cascade.trust, '--invite'],
      ...['--forwarder-captcha', formatAddress(captcha.addresses.grpc), '--forward-listen', '127.0.0.1:0'],
      ...['--private-ranges', '127.0.0.0/8', '--bandwidth', '20MB', '--health-listen', '0'],
    ],
    { env: { HOME: cleanup.folder() } },
  );
  await eventually(async () => (await readiness(started)) === 'ready');
  return started;
}

beforeAll(async () => {
  const world = await DirectoryWorld.start(cleanup);
  infoService = formatAddress((await world.infoService(cleanup)).address);
  cascade = await startCascade(cleanup, { pki: world.pki, length: 2, args: ['--infoservice', infoService] });
  site = await startTcpServer(cleanup, (socket) => noise(DOWNLOAD_BYTES).pipe(socket));
  relay = await startMailRelay(cleanup);
  captcha = await startCaptcha(cleanup, {
    ...writeIdentity(world.folder, 'captcha', world.pki.leaf('infoservice')),
    ...mailFlags(relay),
    privateRanges: '127.0.0.0/8',
  });
  forwarder = await startForwarder();
}, 120_000);
afterAll(() => cleanup.run());

/** Downloads through a client process, and gives everything that this process contacted. */
async function contactsOfDownload(flags) {
  const common = ['--trust', cascade.trust, '--proxy-port', '0', '--health-listen', '0'];
  const client = await startService(cleanup, ['client', ...flags, ...common], { env: RECORDER });
  await eventually(async () => (await readiness(client)) === 'ready');
  const socket = await socksConnect(Number(client.listening.proxy.split(':')[1]), 'localhost', site);
  expect(await digestOf(socket)).toBe(await digestOf(noise(DOWNLOAD_BYTES)));
  socket.destroy();
  await client.stop();
  return [...new Set(client.logs().flatMap(({ contact }) => contact ?? []))];
}

test('by HTTP: register, challenge, solve, connect, download, all through the forwarder alone', async () => {
  const { status, stdout } = await runCli(['unblock', captcha.url], { input: KNOWN_TEXT });
  expect([status, stdout]).toEqual([0, forwarder.stdout]);
  expect(await contactsOfDownload(['--forwarder', stdout])).toEqual([forwarder.listening.forward]);
});

test('by mail: the same', async () => {
  await sendMail(captcha.addresses.smtp, { subject: 'GetForwarder de' });
  const file = join(cleanup.folder(), 'answer.eml');
  writeFileSync(file, relay.mails[0].raw);
  const fromFile = await runCli(['unblock', file], { input: KNOWN_TEXT });
  const pasted = await runCli(['unblock'], { input: `${relay.mails[0].text}\n${KNOWN_TEXT}\n` });
  expect([fromFile.stdout, pasted.stdout]).toEqual([forwarder.stdout, forwarder.stdout]);
  expect(await contactsOfDownload(['--forwarder', pasted.stdout])).toEqual([forwarder.listening.forward]);
});

test('the same record shows the InfoService and the first mix for a client without a forwarder', async () => {
  expect(await contactsOfDownload(['--infoservice', infoService])).toEqual([infoService, cascade.entry]);
});

test('a forwarder carries lockstep too, in a class that suits a shared line', async () => {
  const args = ['--infoservice', infoService, '--strategy', 'lockstep', '--lockstep-slack', '1s'];
  const own = await startCascade(cleanup, { pki: cascade.pki, name: 'Lockstep', length: 2, args });
  const { stdout } = await startForwarder();
  const wish = { descriptor: undefined, forwarder: stdout.trim(), strategy: 'lockstep' };
  const client = await own.connect(wish);
  const stream = await client.open(
    '127.0.0.1',
    await startTcpServer(cleanup, (socket) => noise(100_000).pipe(socket)),
  );
  expect(await digestOf(stream)).toBe(await digestOf(noise(100_000)));
  expect(client.status.cohort.maxBytesPerSecond).toBeLessThan(400_000);
});
