import { parseChallenge } from '#libs/forwarding';
import {
  fakeDialler,
  mailFlags,
  sendMail,
  SERVICE_MAILBOX,
  solve,
  startCaptcha,
  startCheckable,
  startMailRelay,
  talk,
} from '../support/forwarding';
import { Cleanup, eventually } from '../support/processes';

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

async function setUp({ forwarders = 1, flags = {}, parts = {}, relayOptions = {} } = {}) {
  const relay = await startMailRelay(cleanup, relayOptions);
  const clock = { now: Date.parse('2030-01-01T00:00:00Z') };
  const service = await startCaptcha(
    cleanup,
    {
      ...mailFlags(relay),
      privateRanges: '198.18.0.0/15',
      ...(typeof flags === 'function' ? flags(relay) : flags),
    },
    { dial: fakeDialler(({ port }) => port), now: () => clock.now, ...parts },
  );
  const forwarder = forwarders > 0 && (await startCheckable(cleanup));
  for (let index = 0; index < forwarders; index++) {
    await service.call('register', forwarder.request(), `198.18.${index}.1`);
  }
  return { ...service, relay, clock, send: (mail = {}) => sendMail(service.addresses.smtp, mail) };
}

async function startData(port, first = '') {
  const peer = talk(cleanup, port);
  peer.socket.write(first);
  await eventually(() => peer.text.startsWith('220'));
  peer.socket.write(`EHLO x\r\nMAIL FROM:<user@example.net>\r\nRCPT TO:<${SERVICE_MAILBOX}>\r\nDATA\r\n`);
  await eventually(() => peer.text.includes('\r\n354'));
  return peer;
}

test('mail is off unless it is set up', async () => {
  expect((await startCaptcha(cleanup)).addresses.smtp).toBeUndefined();
});

test('a request gets a challenge in its language, and anything else gets help', async () => {
  const { send, relay } = await setUp();
  await send({ subject: 'GetForwarder de', messageId: '<1@example.net>' });
  await send({ subject: 'Buy <b>pills</b>', text: 'pills', cc: 'third@example.net' });
  const [answer, help] = relay.mails;
  expect(answer).toMatchObject({ recipients: ['user@example.net'], inReplyTo: '<1@example.net>' });
  expect(answer.text).toContain('Tippen Sie die 12 Zeichen');
  expect(Buffer.from(answer.attachments[0].content)).toEqual(parseChallenge(answer.text).image);
  expect(help.recipients).toEqual(['user@example.net']);
  expect(help.text).toMatch(/GetForwarder en[^]*GetForwarder de/);
  expect(help.raw.toString()).not.toContain('pills');
});

test('one mailbox, however spelt, is answered 5 times in 10 minutes and sees 3 forwarders', async () => {
  const { send, relay, clock } = await setUp({ forwarders: 20 });
  const spelling = (index) => `${['ab', 'A.B', 'a.b'][index % 3]}+${index}@Example.net`;
  const burst = () => Promise.all(Array.from({ length: 8 }, (_, index) => send({ from: spelling(index) })));
  await burst();
  expect(relay.mails).toHaveLength(5);
  clock.now += 600_000;
  await burst();
  expect(relay.mails).toHaveLength(10);
  const invitations = await Promise.all(relay.mails.map(({ text }) => solve(parseChallenge(text))));
  expect(new Set(invitations.map(({ ipv4 }) => ipv4.join())).size).toBeLessThanOrEqual(3);
});

test('bounces, automatic mail and our own answers get none, and nothing is relayed', async () => {
  const { send, relay } = await setUp({ forwarders: 0 });
  await send();
  expect(relay.mails[0].text).toContain('There is no forwarder for you just now');
  await send({ envelope: { from: '', to: SERVICE_MAILBOX } });
  await send({ headers: { 'Auto-Submitted': 'auto-replied' } });
  await send({ from: SERVICE_MAILBOX });
  const ownAnswer = relay.mails[0].raw.toString().replace(SERVICE_MAILBOX, 'twin@example.com');
  await send({ raw: ownAnswer, envelope: { from: 'twin@example.com', to: SERVICE_MAILBOX } });
  await expect(send({ to: 'other@example.com' })).rejects.toMatchObject({ responseCode: 550 });
  expect(relay.mails).toHaveLength(1);
});

test('only the listed domains are answered', async () => {
  const { send, relay } = await setUp({
    forwarders: 0,
    flags: { mailSenderDomains: 'Example.com, @example.org' },
  });
  await expect(send()).rejects.toThrow(
    '550 Only mail from these domains is answered: example.com, example.org',
  );
  await expect(send({ from: 'user@sub.example.com' })).rejects.toMatchObject({ responseCode: 550 });
  await send({ from: 'user@example.com' });
  expect(relay.mails.map(({ recipients }) => recipients)).toEqual([['user@example.com']]);
});

test('the relay gets its password, and while it fails the sender keeps the mail', async () => {
  const logins = [];
  const onAuth = ({ username, password }, _, done) => done(null, { user: logins.push([username, password]) });
  const flags = ({ url }) => ({ mailRelay: url.replace('//', '//me@'), mailRelayPassword: 'p@ss' });
  const { send, relay, lines } = await setUp({
    forwarders: 0,
    flags,
    relayOptions: { onAuth, allowInsecureAuth: true },
  });
  relay.refusing = true;
  await expect(send()).rejects.toMatchObject({ responseCode: 451 });
  expect(logins).toEqual([['me', 'p@ss']]);
  expect(lines.join()).toContain('the mail relay did not take an answer');
  expect(lines.join()).not.toContain('example.net');
});

test('reading stops at 100,000 bytes', async () => {
  const { addresses, relay } = await setUp({ forwarders: 0 });
  const mailOf = (bytes) => `${'Subject: GetForwarder\r\n\r\n'.padEnd(bytes - 2, 'x')}\r\n`;
  const fits = await startData(addresses.smtp.port);
  fits.socket.write(`${mailOf(100_000)}.\r\n`);
  await eventually(() => /354.*\r\n250/.test(fits.text));

  const [over, endless] = [await startData(addresses.smtp.port), await startData(addresses.smtp.port)];
  over.socket.write(`${mailOf(100_001)}.\r\n`);
  let written;
  endless.socket.write(mailOf(50_000_000), (error) => (written = !error && !endless.socket.destroyed));
  await Promise.all([over.closed, endless.closed]);
  expect([over.text, endless.text]).toEqual(Array(2).fill(expect.stringMatching(/354.*\r\n552 [^\n]*\n$/)));
  expect(written).not.toBe(true);
  expect(relay.mails).toHaveLength(1);
});

test('an endless command and a trickle are cut off', async () => {
  const { addresses, relay } = await setUp({ forwarders: 0, parts: { connectionAgeMs: 3000 } });
  const [long, slow] = [talk(cleanup, addresses.smtp.port), await startData(addresses.smtp.port)];
  await eventually(() => long.text.startsWith('220'));
  long.socket.write('x'.repeat(100_000));
  const trickle = setInterval(() => slow.socket.write('x'), 50);
  await Promise.all([long.closed, slow.closed]).finally(() => clearInterval(trickle));
  expect(long.text).toContain('\r\n421');
  expect(relay.mails).toEqual([]);
});

test('behind a load balancer, one sending network does not use up the limit of another', async () => {
  const { addresses } = await setUp({ forwarders: 0, flags: { proxyProtocol: 'smtp' } });
  const replies = async (source, count) => {
    const peer = await startData(addresses.smtp.port, `PROXY TCP4 ${source} 127.0.0.1 4711 25\r\n`);
    const again = `MAIL FROM:<user@example.net>\r\nRCPT TO:<${SERVICE_MAILBOX}>\r\nDATA\r\n`;
    peer.socket.write(`${Array(count).fill('Subject: x\r\n\r\n.\r\n').join(again)}QUIT\r\n`);
    await peer.closed;
    return [...peer.text.matchAll(/354.*\r\n(\d+)/g)].map(([, code]) => code);
  };
  expect((await replies('198.18.0.1', 301)).slice(-2)).toEqual(['250', '451']);
  expect(await replies('198.18.1.1', 1)).toEqual(['250']);
});
