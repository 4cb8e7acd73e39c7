import { CaptchaError } from '#libs/forwarding';
import { networkOf } from '#libs/listener';
import type { IpAddress } from '#libs/net';
import type { Challenges } from '../challenges';
import type { Limiter } from '../limits';
import type { Attend } from '../outcomes';
import { MailRefusal } from './listener';
import type { Mailbox } from './mailbox';
import type { SendReply } from './relay';
import { challengeReply, helpReply, noneAvailableReply } from './replies';
import { type MailRequest, readRequest } from './request';

const MAX_ANSWERS_PER_MAILBOX = 5;
/** Bounds the mail that one machine can have us send to others. A large provider's servers need room. */
const MAX_MAILS_PER_NETWORK = 300;

export interface ResponderOptions {
  readonly own: Mailbox;
  /** Empty for all. */
  readonly senderDomains: readonly string[];
  readonly challenges: Challenges;
  readonly limit: Limiter;
  readonly attend: Attend;
  readonly send: SendReply;
}

/** Decides what a mail gets: a challenge, help, silence, or a refusal that its sender's server reports. */
export class Responder {
  constructor(private readonly options: ResponderOptions) {}

  async take(source: IpAddress, envelopeSender: string, mail: Buffer): Promise<void> {
    const { own, senderDomains, limit, attend } = this.options;
    const request = await readRequest(envelopeSender, mail);
    if (request === undefined || request.sender.folded === own.folded) return;
    if (senderDomains.length > 0 && !senderDomains.includes(request.sender.domain)) {
      throw new MailRefusal(550, `Only mail from these domains is answered: ${senderDomains.join(', ')}`);
    }
    try {
      await attend(request.language === undefined ? 'help' : 'challenge', 'mail', async () => {
        await limit('mail', networkOf(source), MAX_MAILS_PER_NETWORK).catch(() => {
          throw new CaptchaError('try-later', 'no mail can be taken from your server just now');
        });
        await limit('mailbox', request.sender.folded, MAX_ANSWERS_PER_MAILBOX);
        await this.answer(request);
      });
    } catch (error) {
      const { fault, message } = error as CaptchaError;
      // A refusal would make the sending server try again, so a mailbox over its limit gets silence.
      if (fault !== 'rate-limited' && fault !== 'none-available') throw new MailRefusal(451, message);
    }
  }

  private async answer(request: MailRequest): Promise<void> {
    const { challenges, send } = this.options;
    const { language, sender } = request;
    if (language === undefined) return send(request, helpReply());
    const challenge = await challenges.forMailbox(sender.folded).catch(async (error: unknown) => {
      if (error instanceof CaptchaError) await send(request, noneAvailableReply(language));
      throw error;
    });
    return send(request, challengeReply(language, challenge));
  }
}
