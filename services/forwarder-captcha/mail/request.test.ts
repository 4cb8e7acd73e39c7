import { parseMailbox } from './mailbox';
import { readRequest } from './request';

const read = (headers, envelope = 'user@example.net') =>
  readRequest(envelope, Buffer.from(`${headers.join('\r\n')}\r\n\r\nSubject: GetForwarder de\r\n`));

test.each([
  'johndoe@gmail.com',
  'John.Doe+1+2@GMail.com',
  'j.o.h.n.doe@googlemail.com',
  'ｊohndoe@ｇmail.com.',
])('%s is one mailbox', (address) => expect(parseMailbox(address).folded).toBe('johndoe@gmail.com'));

test.each([
  '"a b"@example.net',
  'a%b.net@example.net',
  'b!a@example.net',
  'a@[127.0.0.1]',
  'a@127.0.0.1',
  'a@localhost',
  'a@b@example.net',
  'a,b@example.net',
  '+a@example.net',
  '',
])('%j is no mailbox that we write to', (address) => expect(parseMailbox(address)).toBeUndefined());

test.each([
  ['GetForwarder', 'en'],
  ['  getforwarder   DE ', 'de'],
  ['AW: Re: "Get Forwarder de-AT"', 'de'],
  ['GetForwarder fa', 'en'],
  ['=?UTF-8?B?R2V0Rm9yd2FyZGVyIGRl?=', 'de'],
  ['GetForwarder\r\n de', 'de'],
  ['What is GetForwarder?', undefined],
  ['', undefined],
])('the subject %j asks for %s', async (subject, language) => {
  expect(await read([`Subject: ${subject}`])).toMatchObject({ language });
});

test.each([
  'Auto-Submitted: auto-replied',
  'auto-submitted: Auto-Generated (failure)',
  'Precedence: bulk',
  'List-Id: <news.example.net>',
  'X-Autoreply: yes',
  'X-Auto-Response-Suppress: DR, AutoReply',
  'Content-Type: multipart/report; boundary=x',
  'Return-Path: <>',
  'From: MAILER-DAEMON@example.net',
  'From: No Reply <no-reply@example.net>',
  'From: news-bounces+x@example.net',
])('a mail with %j gets no answer', async (header) => {
  expect(await read(['Subject: GetForwarder', header])).toBeUndefined();
});

test('a bounce gets no answer, and a mail that says it is not automatic does', async () => {
  expect(await read(['From: user@example.net', 'Subject: GetForwarder'], '')).toBeUndefined();
  expect(await read(['Auto-Submitted: no', 'Subject: GetForwarder'])).toMatchObject({ language: 'en' });
});

test('the mailbox that is counted is the one that is answered', async () => {
  const { sender } = await read(['From: A <a+x@example.net>', 'Reply-To: b@example.net'], 'c@example.net');
  expect(sender).toMatchObject({ address: 'a+x@example.net', folded: 'a@example.net' });
});
