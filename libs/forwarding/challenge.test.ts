import { createDecipheriv, hkdfSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { InputError } from '#libs/input';
import { list, readSettings } from '#libs/settings';
import { ALPHABET, captchaText, readAnswer } from './alphabet';
import { formatChallengeJson, formatChallengeLine, parseChallenge } from './challenge';
import { lock, unlock } from './cipher';
import { addressesOf, formatInvitation, invitationLine } from './invitation';
import { formatLine } from './line';

const sample = (name) => readFileSync(join(__dirname, '../../tests/formats', name), 'utf8');
const bytes = (length) =>
  fc.uint8Array({ minLength: length, maxLength: length }).map((array) => Buffer.from(array));
const NONE = Buffer.alloc(0);
const INVITATION = {
  ipv4: Buffer.of(127, 0, 0, 1),
  ipv6: Buffer.from('00000000000000000000000000000001', 'hex'),
  port: 8443,
  pin: Buffer.alloc(32, 1),
  secret: Buffer.alloc(32, 2),
};
const allOnes = () => Buffer.alloc(16, 0xff);
const answerOf = (text, bits = 48) => readAnswer(text, bits).bytes;

describe('the cipher', () => {
  test.each([
    [48, 16, 'ffffffffffffffff0000000000000000'],
    [8, 3, 'ffe00000000000000000000000000000'],
    [80, 10, 'ffffffffffffffffffffffc000000000'],
  ])('with %i and %i bits has the documented key, block and record', (captchaBits, extraBits, keyHex) => {
    const { block, record } = lock(INVITATION, { captchaBits, extraBits }, allOnes).locked;
    const key = Buffer.from(keyHex, 'hex');
    const plain = createDecipheriv('aes-128-ecb', key, null).setAutoPadding(false).update(block);
    expect(plain.toString('hex')).toBe(`${'00'.repeat(10)}7f00000120fb`);
    const recordKey = Buffer.from(hkdfSync('sha256', key, block, 'mixcascade/v1/challenge', 32));
    const opener = createDecipheriv('aes-256-gcm', recordKey, record.subarray(0, 12)).setAuthTag(
      record.subarray(-16),
    );
    expect(Buffer.concat([opener.update(record.subarray(12, -16)), opener.final()])).toEqual(
      Buffer.concat([INVITATION.pin, INVITATION.secret, INVITATION.ipv6]),
    );
  });

  test('gives back any invitation for the right text, and nothing for another', async () => {
    const families = fc.constantFrom({}, { ipv4: NONE }, { ipv6: NONE });
    const [byteCounts, extras] = [fc.integer({ min: 1, max: 10 }), fc.integer({ min: 0, max: 9 })];
    await fc.assert(
      fc.asyncProperty(bytes(16), byteCounts, extras, families, async (key, byteCount, extraBits, family) => {
        const invitation = { ...INVITATION, ...family };
        const { locked, text } = lock(invitation, { captchaBits: 8 * byteCount, extraBits }, () => key);
        const answer = answerOf(text, 8 * byteCount);
        expect(locked.record).toHaveLength(108);
        expect(await unlock(locked, answer)).toEqual(invitation);
        answer[byteCount - 1] ^= 1;
        expect(await unlock(locked, answer)).toBeUndefined();
      }),
    );
  });

  test('finds the last of all keys, and reports its progress', async () => {
    const { locked, text } = lock(INVITATION, { captchaBits: 48, extraBits: 13 }, allOnes);
    const progress = [];
    expect(await unlock(locked, answerOf(text), (fraction) => progress.push(fraction))).toEqual(INVITATION);
    expect(progress).toEqual([0.25, 0.5, 0.75]);
  });

  test('takes a fresh key each time', () => {
    const texts = Array.from({ length: 50 }, () => lock(INVITATION, { captchaBits: 48, extraBits: 16 }).text);
    expect(new Set(texts).size).toBe(50);
  });

  test('tells an altered record from a wrong answer', async () => {
    const { locked, text } = lock(INVITATION, { captchaBits: 48, extraBits: 0 });
    locked.record[20] ^= 1;
    await expect(unlock(locked, answerOf(text))).rejects.toThrow('the challenge is damaged');
  });
});

describe('an answer', () => {
  test('carries all 48 bits', () => {
    expect(new Set(ALPHABET).size).toBe(16);
    fc.assert(fc.property(bytes(6), (key) => answerOf(captchaText(key)).equals(key)));
  });

  test.each([
    'ace236 ksthmp',
    ' ACE-236\tKST HMP\r\n',
    '\ufeffＡＣＥ２３６KSTHMP',
    'асе۲۳۶кSтнмр',
    '4CEZ3GK57HMP',
  ])('%j is read as it was meant', (typed) => expect(captchaText(answerOf(typed))).toBe('ACE236KSTHMP'));

  test('that cannot be right is told so without a search', () => {
    expect(readAnswer('ACE236KSTHM', 48)).toEqual({ fault: 'length', length: 11 });
    expect(readAnswer('ACE236KSTHMO', 48)).toEqual({ fault: 'character', character: 'O' });
  });
});

describe('the formats', () => {
  const line = sample('challenge-1.txt').trim();
  const challenge = parseChallenge(line);
  const wrap = (text, width, glue) => text.match(new RegExp(`.{1,${width}}`, 'g')).join(glue);

  test('of version 1 stay readable, and are written the same', async () => {
    expect(await unlock(challenge, answerOf('ATEMLS23WJPC'))).toEqual(INVITATION);
    expect(parseChallenge(sample('challenge-1.json'))).toEqual(challenge);
    expect(invitationLine.parse(sample('invitation-1.txt'))).toEqual(INVITATION);
    expect(formatChallengeLine(challenge)).toBe(line);
    expect(formatChallengeJson(challenge)).toBe(sample('challenge-1.json').trim());
    expect(formatInvitation(INVITATION)).toBe(sample('invitation-1.txt').trim());
    expect(addressesOf(INVITATION)).toEqual([
      { host: '127.0.0.1', port: 8443 },
      { host: '::1', port: 8443 },
    ]);
  });

  test('a line survives being wrapped, quoted and surrounded', () => {
    const glue = fc.constantFrom(
      '\r\n',
      '\n> ',
      '\n>> > ',
      '=\r\n',
      ' ',
      '\u200b',
      '\u00ad\n',
      '\n\t| ',
      '\u00a0',
    );
    fc.assert(
      fc.property(fc.integer({ min: 3, max: 200 }), glue, (width, between) => {
        const lead = 'Paste from "mixcascade-challenge:" to ":end".';
        const mail = `${lead}\n\n${wrap(line, width, between)}\n-- \nA friend`;
        expect(formatChallengeLine(parseChallenge(mail))).toBe(line);
      }),
    );
    expect(parseChallenge(`M${line.slice(1)}`)).toEqual(challenge);
  });

  test.each([
    ['hello', 'holds no line'],
    [line.slice(0, 900), 'cut short'],
    [line.slice(0, 900) + line.slice(972), 'the line is damaged'],
    [line.toUpperCase(), 'the line is damaged'],
    ['{"image":', 'the challenge is damaged'],
    [formatLine('challenge', Buffer.of(0xff)), 'the challenge is damaged'],
    ...[
      { captchaBits: 44 },
      { captchaBits: 0 },
      { extraBits: 43 },
      { extraBits: -8 },
      { extraBits: 1.5 },
      { block: NONE },
    ].map((change) => [formatChallengeJson({ ...challenge, ...change }), 'the challenge is damaged']),
  ])('bad input %# is named', (text, cause) => {
    expect(() => parseChallenge(text)).toThrow(InputError);
    expect(() => parseChallenge(text)).toThrow(cause);
  });

  test('the setting takes wrapped and several lines, and never shows one', () => {
    const read = (forwarder) =>
      readSettings({ forwarder: list(invitationLine, '') }, { forwarder }).forwarder;
    const invitation = formatInvitation(INVITATION);
    expect(read(`"${wrap(invitation, 40, '\r\n ')}"`)).toEqual([INVITATION]);
    expect(read(`${invitation}\n${invitation},${invitation}`)).toHaveLength(3);
    expect(() => read(invitation.slice(0, 80))).toThrow(
      /^--forwarder .*cannot use the value: the line is cut short/,
    );
    expect(() => read(line)).toThrow('it is a challenge');
    for (const change of [{ ipv4: NONE, ipv6: NONE }, { port: 0 }, { pin: NONE }, { ipv4: Buffer.of(1) }]) {
      expect(() => read(formatInvitation({ ...INVITATION, ...change }))).toThrow('damaged');
    }
  });
});
