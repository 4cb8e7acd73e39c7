import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { createTransport } from 'nodemailer';
import { PNG } from 'pngjs';
import { formatChallengeLine, invitationLine, lock, parseChallenge } from '#libs/forwarding';
import { KNOWN_TEXT, knownRandom, startCaptcha } from '../support/forwarding';
import { Cleanup, eventually, freePort, MAIN, runCli, startProgram } from '../support/processes';
import { flood, listenOnLoopback } from '../support/sockets';

const sample = (name) => readFileSync(join(__dirname, '../formats', name), 'utf8');
const INVITATION = sample('invitation-1.txt');
const { image } = parseChallenge(sample('challenge-1.txt'));
/** Few extra bits keep a wrong answer's search short. */
const { locked } = lock(invitationLine.parse(INVITATION), { captchaBits: 48, extraBits: 8 }, knownRandom);
const LINE = formatChallengeLine({ ...locked, image });

const cleanup = new Cleanup();
afterEach(() => cleanup.run());

function saved(content) {
  const file = join(cleanup.folder(), 'challenge');
  writeFileSync(file, content);
  return file;
}

test('a pasted challenge is shown, wrong answers are named, and the right one gives the line', async () => {
  const quoted = LINE.replace(/.{70}/g, '$&\r\n> ');
  const typed = ['AAAAAAAAAAAA', 'ABC', 'ACE', '', KNOWN_TEXT.toLowerCase().replace(/.../g, '$& ')];
  const result = await runCli(['unblock'], { input: `Hello,\n> ${quoted}\n${typed.join('\r\n')}` });
  expect(result).toMatchObject({ status: 0, stdout: INVITATION });
  expect(result.stderr).toMatch(
    /█[^]*Look at the image again[^]*there is no "B"[^]*you typed 3 characters[^]*Right\./,
  );
  expect(existsSync(/also in (.*)/.exec(result.stderr)[1])).toBe(false);
});

test('without a right answer it says so, in German too, and keeps the image that was asked for', async () => {
  const file = join(cleanup.folder(), 'captcha.png');
  const result = await runCli(['unblock', LINE, '--image', file], {
    input: 'AAAAAAAAAAAA\n',
    env: { LC_ALL: 'de_DE.UTF-8' },
  });
  expect(result).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining('Das ist falsch') });
  expect(PNG.sync.read(readFileSync(file)).data.equals(PNG.sync.read(image).data)).toBe(true);
});

test.each([
  ['SIGHUP', 129],
  ['SIGINT', 130],
  ['SIGQUIT', 131],
  ['SIGTERM', 143],
])('%s leaves no image behind', async (signal, status) => {
  const TMPDIR = cleanup.folder();
  // The search for this wrong answer outlasts the test.
  const slow = formatChallengeLine({ ...locked, extraBits: 30, image });
  const program = startProgram(process.execPath, [MAIN, 'unblock', slow], {
    input: 'AAAAAAAAAAAA\n',
    env: { TMPDIR },
  });
  cleanup.add(() => program.stop('SIGKILL'));
  await eventually(() => program.stderr.includes('Type the 12'));
  expect(readdirSync(TMPDIR)).toHaveLength(1);
  expect([await program.stop(signal), readdirSync(TMPDIR)]).toEqual([status, []]);
});

const asMail = async (textEncoding) =>
  (
    await createTransport({ streamTransport: true, buffer: true }).sendMail({
      text: `Grüße\n${LINE}`,
      textEncoding,
    })
  ).message;

test.each([
  ['JSON in UTF-16', () => Buffer.from(`\ufeff${sample('challenge-1.json')}`, 'utf16le')],
  ['a legacy code page', () => Buffer.from(`Grüße\r\n${LINE}`, 'latin1')],
  ['a mail in base64', () => asMail('base64')],
  ['a mail in quoted-printable', () => asMail('quoted-printable')],
])('a file with %s is read', async (_, content) => {
  const result = await runCli(['unblock', saved(await content()), '--answer', KNOWN_TEXT]);
  expect(result).toMatchObject({ status: 0, stdout: INVITATION });
});

function withHugeSize() {
  const huge = Buffer.from(image);
  huge.writeUInt32BE(30_000, 16);
  huge.writeUInt32BE(30_000, 20);
  huge.writeUInt32BE(crc32(huge.subarray(12, 29)), 29);
  return formatChallengeLine({ ...locked, image: huge });
}

test.each([
  ['a cut line', [], LINE.slice(0, 500), 'cut short'],
  ['a forwarder line', [], INVITATION, 'a forwarder line already'],
  ['too much input', [], 'x'.repeat(2_000_000), 'larger than'],
  ['an image that claims a huge size', [], withHugeSize(), 'the challenge is damaged'],
  ['an address without its scheme', ['example.invalid'], '', 'a web address starts with https://'],
])('%s is bad input', async (_, args, input, cause) => {
  const result = await runCli(['unblock', ...args], { input });
  expect(result).toMatchObject({ status: 2, stdout: '', stderr: expect.stringContaining(cause) });
});

test('a service that gives no challenge is told apart from one that cannot be reached', async () => {
  const { url } = await startCaptcha(cleanup, { maxChallengesPerNetwork: '1' });
  const odd = await listenOnLoopback(
    cleanup,
    createServer((request, response) =>
      request.url.startsWith('/moved') ? response.writeHead(302, { location: url }).end() : flood(response),
    ),
  );
  for (const [address, cause] of [
    [`${url}/?lang=de`, 'there is no forwarder for you just now'],
    [`${url}/v1/challenge/`, 'asked too often; try again in 10 min'],
    [url.replace('http://', ''), 'asked too often'],
    [`http://127.0.0.1:${odd}/moved`, 'HTTP status 302'],
    [`http://127.0.0.1:${odd}`, 'larger than the limit'],
    [`http://127.0.0.1:${await freePort()}`, 'cannot be reached (ECONNREFUSED)'],
  ]) {
    expect(await runCli(['unblock', address])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining(cause),
    });
  }
});

// util-linux's `script` gives a command a terminal. Other systems have a `script` with other flags.
(process.platform === 'linux' ? describe : describe.skip)('on a terminal', () => {
  async function session(command, steps) {
    const child = spawn('script', ['-qec', command, '/dev/null'], { env: { ...process.env, LC_ALL: 'C' } });
    cleanup.add(() => child.kill());
    let screen = '';
    child.stdout.setEncoding('utf8').on('data', (text) => (screen += text));
    const exited = once(child, 'close');
    for (const [prompt, typed] of steps) {
      await eventually(() => prompt.test(screen));
      child.stdin.write(typed);
    }
    return { status: (await exited)[0], screen };
  }
  const unblock = `'${process.execPath}' '${MAIN}' unblock`;
  /** readline clears the rest of the screen once it has taken the terminal over. */
  const READING = '[^]*\\[0J';

  test("a paste may be longer than the terminal's line, and what follows it is no answer", async () => {
    const { status, screen } = await session(unblock, [
      [new RegExp(`Paste${READING}`), `${LINE}\r-- \rA signature`],
      [/Type the 12/, `${KNOWN_TEXT}\r`],
    ]);
    expect([status, screen]).toEqual([0, expect.stringContaining(INVITATION.trim())]);
    expect(screen).not.toContain('wrong');
  });

  test('a piped challenge is not echoed, and the answer comes from the keyboard', async () => {
    const steps = [[new RegExp(`Type the 12${READING}`), `${KNOWN_TEXT}\r`]];
    const { status, screen } = await session(`cat '${saved(LINE)}' | ${unblock}`, steps);
    expect([status, screen]).toEqual([0, expect.stringContaining(INVITATION.trim())]);
    expect(screen).not.toContain(LINE.slice(-30));
  });

  test('a long search shows its progress, and Ctrl-C ends it', async () => {
    const slow = saved(formatChallengeLine({ ...locked, extraBits: 30, image }));
    const { status } = await session(`${unblock} '${slow}'`, [
      [/Type the 12/, 'AAAAAAAAAAAA\r'],
      [/Searching: 0%, at most \d+ s to go/, '\x03'],
    ]);
    expect(status).toBe(1);
  });
});
