import { domainToASCII } from 'node:url';
import { InputError } from '#libs/input';
import type { ValueKind } from '#libs/settings';

const MAX_ADDRESS_LENGTH = 254;
/** No quotes, and no "%" or "!", by which some servers route a mail on to another mailbox. */
const LOCAL_PART = /^[\p{L}\p{M}\p{N}_][\p{L}\p{M}\p{N}_.+='#$&*/?^~-]{0,63}$/u;
const DOMAIN = /^[a-z0-9-]{1,63}(\.[a-z0-9-]{1,63})*\.[a-z][a-z0-9-]{1,62}$/;
const DOMAIN_ALIASES = new Map([['googlemail.com', 'gmail.com']]);

export interface Mailbox {
  /** Where an answer goes. */
  readonly address: string;
  readonly domain: string;
  /** The same for all spellings that reach one person: without `+tag`, case and dots. */
  readonly folded: string;
}

export function parseMailbox(text: string): Mailbox | undefined {
  const [local = '', host = '', ...surplus] = text.trim().split('@');
  const domain = parseDomain(host);
  if (domain === undefined || surplus.length > 0 || text.length > MAX_ADDRESS_LENGTH) return undefined;
  if (!LOCAL_PART.test(local)) return undefined;
  const name = local.normalize('NFKC').toLowerCase().replace(/\+.*/, '').replaceAll('.', '');
  const canonical = DOMAIN_ALIASES.get(domain) ?? domain;
  return { address: `${local}@${domain}`, domain: canonical, folded: `${name}@${canonical}` };
}

function parseDomain(text: string): string | undefined {
  const domain = /[/?#\\%\s]/.test(text) ? '' : domainToASCII(text.replace(/\.$/, ''));
  return DOMAIN.test(domain) ? domain : undefined;
}

export const mailAddress: ValueKind<Mailbox> = {
  placeholder: 'ADDRESS',
  parse(text) {
    const mailbox = parseMailbox(/<([^<>]*)>$/.exec(text)?.[1] ?? text.replace(/^mailto:/i, ''));
    if (mailbox === undefined)
      throw new InputError('it must be a mail address such as forwarders@example.org');
    return mailbox;
  },
};

export const mailDomain: ValueKind<string> = {
  placeholder: 'DOMAIN',
  parse(text) {
    const domain = parseDomain(text.replace(/^@/, ''));
    if (domain === undefined) throw new InputError('it must be a domain such as example.org');
    return DOMAIN_ALIASES.get(domain) ?? domain;
  },
};
