import PostalMime, { type Email } from 'postal-mime';
import { type Language, LANGUAGES } from '#libs/presentation';
import { type Mailbox, parseMailbox } from './mailbox';

/** The word may follow "Re:" and the like, and stand in quotes. */
const SUBJECT =
  /^(?:\p{L}{1,8} ?: ?)*["'„“«]?get ?forwarder(?:[ _:-]+([a-z]{2})(?:[_-][a-z]{2})?)?["'“”».!]*$/iu;
const MESSAGE_ID = /^<[\x21-\x3b\x3d\x3f-\x7e]{1,250}>$/;
/** RFC 3834, section 2, and what is common beyond it. */
const ROBOT_NAMES = [
  /^(mailer-?daemon|postmaster|(do-?not-?|no[-_]?)reply.*)@/,
  /^(owner-.*|.*-(request|owner|bounces?)|bounces?(-.*)?)@/,
];
const isRobot = (address: string): boolean => ROBOT_NAMES.some((name) => name.test(address));
const ROBOT_HEADERS = new Map([
  ['auto-submitted', /^(?!no\b)/i],
  ['precedence', /bulk|list|junk|auto.?reply/i],
  ['x-auto-response-suppress', /all|autoreply/i],
  ['content-type', /^multipart\/report/i],
  ['return-path', /^<\s*>$/],
  ...['list-id', 'list-post', 'list-unsubscribe', 'x-autoreply', 'x-autorespond', 'x-failed-recipients'].map(
    (name) => [name, /^/] as const,
  ),
]);

export interface MailRequest {
  /** The answer goes here and counts against this mailbox, so a forged sender learns nothing. */
  readonly sender: Mailbox;
  /** Undefined if the subject is not a request for a forwarder. */
  readonly language: Language | undefined;
  readonly messageId: string | undefined;
}

/** Reads a mail's header, and never its body. Gives undefined for a mail that must not be answered. */
export async function readRequest(envelopeSender: string, mail: Buffer): Promise<MailRequest | undefined> {
  const headerEnd = /\r?\n\r?\n/.exec(mail.toString('latin1'))?.index ?? mail.length;
  const header = Buffer.concat([mail.subarray(0, headerEnd), Buffer.from('\r\n\r\n')]);
  const parsed = await PostalMime.parse(header).catch(() => undefined);
  if (parsed === undefined || envelopeSender === '' || isAutomatic(parsed)) return undefined;
  const sender = parseMailbox(parsed.from?.address ?? envelopeSender);
  if (sender === undefined) return undefined;
  if ([sender.folded, envelopeSender.toLowerCase()].some(isRobot)) return undefined;
  const messageId = parsed.messageId?.trim() ?? '';
  return {
    sender,
    language: languageAskedFor(parsed.subject),
    messageId: MESSAGE_ID.test(messageId) ? messageId : undefined,
  };
}

function isAutomatic({ headers }: Email): boolean {
  return headers.some(({ key, value }) => ROBOT_HEADERS.get(key)?.test(value.trim()));
}

function languageAskedFor(subject = ''): Language | undefined {
  const plain = subject
    .normalize('NFKC')
    .replace(/\p{Cf}/gu, '')
    .replace(/\s+/g, ' ')
    .trim();
  const match = SUBJECT.exec(plain);
  if (match === null) return undefined;
  return LANGUAGES.find((known) => known === match[1]?.toLowerCase()) ?? 'en';
}
