import { createTransport } from 'nodemailer';
import { CaptchaError } from '#libs/forwarding';
import { codeOf, InputError } from '#libs/input';
import { isLoopback, parseServerUrl, type ServerUrl } from '#libs/net';
import type { ValueKind } from '#libs/settings';
import type { Logger } from '#libs/telemetry';
import type { Mailbox } from './mailbox';
import type { Reply } from './replies';
import type { MailRequest } from './request';

const PORTS = { smtp: 587, smtps: 465 };
const TIMEOUT_MS = 15_000;

export const relayUrl: ValueKind<ServerUrl> = {
  placeholder: 'URL',
  secret: true,
  parse(text) {
    const url = parseServerUrl(text, PORTS);
    if (url.addresses.length === 1 && url.path.length === 0) return url;
    throw new InputError('it must name one server, and no path');
  },
};

export type SendReply = (request: MailRequest, reply: Reply) => Promise<void>;

export function relaySender(url: ServerUrl, from: Mailbox, log: Logger): SendReply {
  const { host = '', port } = url.addresses[0] ?? {};
  const isLocal = isLoopback({ host });
  const transport = createTransport({
    host,
    port,
    name: from.domain,
    secure: url.scheme === 'smtps',
    // A password crosses no network in the clear. A relay on this machine seldom has a valid certificate.
    requireTLS: url.user !== undefined && !isLocal,
    ignoreTLS: isLocal,
    auth: url.user === undefined ? undefined : { user: url.user, pass: url.password },
    connectionTimeout: TIMEOUT_MS,
    greetingTimeout: TIMEOUT_MS,
    socketTimeout: TIMEOUT_MS,
    disableFileAccess: true,
    disableUrlAccess: true,
  });
  return async ({ sender, messageId }, { subject, text, image }) => {
    try {
      await transport.sendMail({
        from: { name: '', address: from.address },
        to: { name: '', address: sender.address },
        subject,
        text,
        inReplyTo: messageId,
        references: messageId,
        headers: { 'Auto-Submitted': 'auto-replied', 'X-Auto-Response-Suppress': 'All' },
        attachments: image === undefined ? [] : [{ filename: 'image.png', content: image }],
      });
    } catch (error) {
      // The message may quote the mailbox.
      const { responseCode } = error as { responseCode?: number };
      log.warn({ cause: codeOf(error), responseCode }, 'the mail relay did not take an answer');
      throw new CaptchaError('try-later', 'the answer could not be sent');
    }
  };
}
