import assert from 'node:assert/strict';
import { crc32 } from 'node:zlib';
import { PNG } from 'pngjs';
import { decodePicture, drawInTerminal } from '#cli/unblock/picture';
import { CascadeList } from '#gen/mixcascade/forwarding/v1/forwarder';
import { parseDescriptor } from '#libs/descriptor/descriptor-file';
import {
  CaptchaError,
  DamagedChallengeError,
  formatChallengeJson,
  formatChallengeLine,
  formatInvitation,
  invitationLine,
  parseChallenge,
  readAnswer,
} from '#libs/forwarding';
import { captchaText } from '#libs/forwarding/alphabet';
import { decodeCascadeList } from '#libs/forwarding/cascade-list';
import { addressesOf } from '#libs/forwarding/invitation';
import { formatLine, parseLine } from '#libs/forwarding/line';
import { InputError } from '#libs/input';
import { ipRange, parseIp } from '#libs/net';
import { callerOf } from '#services/forwarder-captcha/caller';
import { parseMailbox } from '#services/forwarder-captcha/mail/mailbox';
import { readRequest } from '#services/forwarder-captcha/mail/request';
import { loadIdentity } from '#services/forwarder/identity';
import { sample, surely, type Target, withFile } from '../target';

const invitation = sample('invitation-1.txt').toString();
const challenge = { ...parseChallenge(sample('challenge-1.json').toString()), image: Buffer.from('image') };

/** Anyone can make a checksum, so input that does not look like text is given a good one. */
const lineOf = (kind, data: Buffer) => (data[0] < 0x20 ? formatLine(kind, data) : data.toString());

function withGoodChecksums(image: Buffer) {
  for (let at = 8; at + 12 <= image.length;) {
    const end = at + 8 + image.readUInt32BE(at);
    if (end + 4 > image.length) break;
    at = image.writeUInt32BE(crc32(image.subarray(at + 4, end)), end);
  }
  return image;
}

export const targets: Record<string, Target> = {
  invitations: {
    seeds: () => [invitation, invitation.replace(/.{30}/g, '$&\r\n> '), parseLine('forwarder', invitation)],
    refusals: [InputError],
    run(data) {
      const read = invitationLine.parse(lineOf('forwarder', data));
      assert.ok(addressesOf(read).length > 0);
      assert.deepEqual(
        surely(() => invitationLine.parse(formatInvitation(read))),
        read,
      );
    },
  },
  challenges: {
    seeds: () => [
      formatChallengeJson(challenge),
      formatChallengeLine(challenge),
      parseLine('challenge', formatChallengeLine(challenge)),
    ],
    refusals: [InputError],
    run(data) {
      const read = parseChallenge(lineOf('challenge', data));
      for (const format of [formatChallengeJson, formatChallengeLine]) {
        assert.equal(format(surely(() => parseChallenge(format(read)))), format(read));
      }
    },
  },
  'forwarded-cascades': {
    seeds: () => [
      CascadeList.encode({ cascades: [parseDescriptor(sample('descriptor-1.json').toString())] }).finish(),
    ],
    refusals: [],
    run(data) {
      let cascades;
      try {
        cascades = decodeCascadeList(data);
      } catch {
        // The client takes any fault here for an unusable answer.
        return false;
      }
      return assert.deepEqual(
        decodeCascadeList(Buffer.from(CascadeList.encode({ cascades }).finish())),
        cascades,
      );
    },
  },
  'captcha-answers': {
    seeds: () => ['236A CEHJ', 'zg45-аеｋy'],
    refusals: [],
    run(data) {
      const answer = readAnswer(data.toString(), 32);
      if (!('bytes' in answer)) return false;
      assert.equal(answer.bytes.length, 4);
      return assert.deepEqual(readAnswer(captchaText(answer.bytes), 32), answer);
    },
  },
  'captcha-pictures': {
    seeds: () =>
      ([0, 2, 6] as const).map((colorType) =>
        PNG.sync.write(new PNG({ width: 8, height: 6 }), { colorType }),
      ),
    refusals: [DamagedChallengeError],
    run(data) {
      const picture = decodePicture(withGoodChecksums(data));
      assert.ok(picture.width <= 1024 && picture.height <= 1024);
      assert.match(drawInTerminal(picture, 80, false), /^[ ▀▄█\n]*$/);
    },
  },
  'forwarded-for': {
    seeds: () => ['192.0.2.1, 10.0.0.2:80', '[2001:db8::1]:443'],
    refusals: [CaptchaError],
    run(data) {
      const callerIn = (header) => callerOf(parseIp('10.0.0.1'), [header], [ipRange.parse('10.0.0.0/8')]);
      // Nothing that a caller writes can displace what the proxy appends.
      assert.equal(surely(() => callerIn(`${data}, 192.0.2.7`)).toString(), '192.0.2.7');
      assert.ok(parseIp(callerIn(data.toString()).toString()));
    },
  },
  mailboxes: {
    seeds: () => ['A.b+tag@googlemail.com', 'jürgen@bücher.example.'],
    refusals: [],
    run(data) {
      const mailbox = parseMailbox(data.toString());
      if (mailbox === undefined) return false;
      assert.match(mailbox.address, /^[^\s<>,;"@\p{Cc}]+@[a-z0-9.-]+$/u);
      return assert.deepEqual(parseMailbox(mailbox.address), mailbox);
    },
  },
  mail: {
    seeds: () => [
      'From: A <a@example.org>\r\nSubject: Re: get forwarder de\r\nMessage-ID: <1@example.org>\r\n\r\nbody',
      'From: "B, C" <b@example.org>\nAuto-Submitted: no\nSubject: =?utf-8?q?get_?=\n =?utf-8?b?Zm9yd2FyZGVy?=\n\n',
    ],
    refusals: [],
    async run(data) {
      const request = await readRequest('sender@example.org', data);
      if (request === undefined) return false;
      // Both go into the header of the reply.
      assert.match(request.sender.address, /^[^\s<>,;"@\p{Cc}]+@[a-z0-9.-]+$/u);
      return assert.match(request.messageId ?? '', /^[!-~]*$/);
    },
  },
  'forwarder-identity': {
    seeds: () => [sample('forwarder-identity-1.json')],
    refusals: [InputError],
    async run(data) {
      const { pin, secret } = await withFile(data, loadIdentity);
      assert.deepEqual([pin.length, secret.length], [32, 32]);
    },
  },
};
