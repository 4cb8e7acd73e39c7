import { BITS_PER_CHARACTER, type Challenge, formatChallengeLine } from '#libs/forwarding';
import { type Language, LANGUAGES } from '#libs/presentation';
import { MESSAGES } from '../messages';

/** Mail programs break longer lines wherever they like, and some cut them. */
const LINE_PIECES = /.{1,72}/g;

/** Nothing in it comes from the request, so nobody can send a text of their own through us. */
export interface Reply {
  readonly subject: string;
  readonly text: string;
  readonly image?: Buffer;
}

export function challengeReply(language: Language, challenge: Challenge): Reply {
  const { mailSubject, mailSteps } = MESSAGES[language];
  const line = formatChallengeLine(challenge).match(LINE_PIECES)?.join('\n') ?? '';
  const text = `${mailSteps(challenge.captchaBits / BITS_PER_CHARACTER)}\n\n${line}\n`;
  return { subject: mailSubject, text, image: challenge.image };
}

export function noneAvailableReply(language: Language): Reply {
  return { subject: MESSAGES[language].mailSubject, text: `${MESSAGES[language].noneAvailable}\n` };
}

export function helpReply(): Reply {
  const catalogues = LANGUAGES.map((language) => MESSAGES[language]);
  return {
    subject: catalogues.map(({ helpSubject }) => helpSubject).join(' / '),
    text: `${catalogues.map(({ help }) => help).join('\n\n* * *\n\n')}\n`,
  };
}
